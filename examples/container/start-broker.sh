#!/bin/sh
# Start the broker of compose.yaml with one login: the user freshgate, with MQTT_PASSWORD.
set -eu
umask 077
: > /tmp/passwords
mosquitto_passwd -b /tmp/passwords freshgate "${MQTT_PASSWORD:?}"
exec mosquitto -c /mosquitto/config/mosquitto.conf
