"""Describe a scenario's network to Docker Compose, Swarm or Kubernetes, which then run it."""
