# Seismic deconvolution: three geophones recover the spikes of the ground's reflectivity, which is the process noise.
version: 1
model:
  states: [s1, s2, s3, s4]                # of a fourth-order source wavelet
  transition:
    - [2.2633, -1.77734, 0.49803, -0.045546]
    - [1, 0, 0, 0]
    - [0, 1, 0, 0]
    - [0, 0, 1, 0]
  noise_gain: [1, 0, 0, 0]
  process_noise: 0.001125                 # spikes of standard deviation 0.15, at 5% of the steps
  prior: {mean: 0, covariance: 0}
sensors:
  near:
    observation: &wavelet [[-0.76286, 1.5884, -0.82356, 0.000222419]]
    noise: 1.0e-4
  middle:
    observation: *wavelet
    noise: 2.0e-4
  far:
    observation: *wavelet
    noise: 4.0e-4
simulate: {steps: 301, seed: 1, spikes: 0.05}
fusion:
  method: shares
  outputs: [noise]
  covariances: derive                     # the nodes work out the gains themselves
