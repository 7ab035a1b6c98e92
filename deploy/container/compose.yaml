# Both use the host's network: LSL and Blackrock need broadcasts, and every port stays on 127.0.0.1.
name: rtlfp

services:
  rtlfp:
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    command:
      - run
      - ${RTLFP_SOURCE:-sim:utah}
      - --config=/rigs/${RTLFP_RIG:-utah-blackrock.toml}
      - --publish=tcp://127.0.0.1:5555
      - --monitor=8765
      - --mqtt=mqtt://127.0.0.1:1883
      # - --record=/data/{time}.xdf
    network_mode: host
    init: true
    restart: unless-stopped
    stop_grace_period: 30s
    depends_on: [broker]  # so that the service stops first, and can say so
    volumes:
      - ../rigs:/rigs:ro
      - cache:/cache
      - data:/data

  broker:
    image: eclipse-mosquitto:2
    network_mode: host
    restart: unless-stopped
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro

volumes:
  cache:
  data:
