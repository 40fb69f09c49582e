# A gateway and its broker. Put the two passwords in .env first: see docs/devices/running.md.
name: freshgate

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  broker:
    <<: *confined
    image: eclipse-mosquitto:2
    user: "1883:1883"  # the image's own user, who owns /mosquitto/data
    entrypoint: [sh, /mosquitto/config/start-broker.sh]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?put a password for the broker in .env}
    ports: ["1883:1883"]
    volumes:
      - ./examples/container:/mosquitto/config:ro
      - broker:/mosquitto/data

  gateway:  # its health check is in the Dockerfile, and also fails while the broker is away
    <<: *confined
    build: .
    depends_on: [broker]
    environment:
      FRESHGATE_BROKER: mqtt://broker:1883
      FRESHGATE_USERNAME: freshgate
      FRESHGATE_PASSWORD: ${MQTT_PASSWORD:?put a password for the broker in .env}
      FRESHGATE_HTTP_PASSWORD: ${FRESHGATE_HTTP_PASSWORD:?put a password for the page in .env}
      FRESHGATE_HOME_ASSISTANT: "true"
    ports: ["8080:8080"]
    volumes:
      - gateway:/data

volumes:
  broker:
  gateway:
