# `docker compose up` replays two months of air pressure at New York's three airports, each from its own container.
# Each node filters and smooths its own readings, and the centre fuses their terms as they come.
# Watch it at http://127.0.0.1:8080. The results are in results/compose. See docs/deployment.md.

x-party: &party
  image: ${KALMESH_IMAGE:-kalmesh}
  pull_policy: never  # `prepare` builds it
  depends_on:
    prepare: {condition: service_completed_successfully}
  restart: on-failure:5
  read_only: true
  tmpfs: [/tmp]
  environment: {TMPDIR: /own}  # long recordings spill to temporary files, and /tmp is memory
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  centre:
    <<: *party
    command: >-
      central /own/nyc-pressure.yaml --bind tcp://0.0.0.0:5555 --keys /own --state /own/state
      --method smoother-distributed --page 0.0.0.0:8080 --out /results
    ports: ["127.0.0.1:${KALMESH_PORT:-8080}:8080"]
    volumes: ["centre:/own", "./results/compose:/results"]
    stop_grace_period: 1m  # to smooth and write what it holds

  ewr:
    <<: *party
    command: >-
      node /own/nyc-pressure.yaml --name ewr --connect tcp://centre:5555 --keys /own --state /own/state
      --rate ${KALMESH_RATE:-12}
    volumes: ["ewr:/own"]

  jfk:
    <<: *party
    command: >-
      node /own/nyc-pressure.yaml --name jfk --connect tcp://centre:5555 --keys /own --state /own/state
      --rate ${KALMESH_RATE:-12}
    volumes: ["jfk:/own"]

  lga:
    <<: *party
    command: >-
      node /own/nyc-pressure.yaml --name lga --connect tcp://centre:5555 --keys /own --state /own/state
      --rate ${KALMESH_RATE:-12}
    volumes: ["lga:/own"]

  # Runs first, for a moment and with no network. It puts into each party's volume its key and its own data.
  # It alone is root, as Docker creates volumes and missing folders for root, and only root can give them away.
  prepare:
    image: ${KALMESH_IMAGE:-kalmesh}
    build:
      context: .
      args:
        BASE: ${KALMESH_BASE:-python:3.11-slim}
    entrypoint: [python3, /prepare.py, /scenarios/nyc-pressure.yaml, /parties, /results/compose]
    user: "0:0"
    network_mode: none
    read_only: true
    cap_drop: [ALL]
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    healthcheck: {disable: true}
    volumes:
      - ./docker/prepare.py:/prepare.py:ro
      - ./scenarios:/scenarios:ro
      - ./results:/results
      - centre:/parties/centre
      - ewr:/parties/ewr
      - jfk:/parties/jfk
      - lga:/parties/lga

volumes:
  centre:
  ewr:
  jfk:
  lga:
