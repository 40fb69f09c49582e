# An ESP32 that sleeps for as long as Freshgate says. esphome.toml is the gateway's side.
# Put in your own Wi-Fi, broker, pins and sensor, then: esphome run esphome.yaml
esphome:
  name: shed

esp32:
  board: esp32dev

wifi:
  ssid: your-network
  password: your-password
  fast_connect: true

mqtt:
  broker: broker.local
  discovery: false  # Freshgate announces it to Home Assistant
  on_message:
    # The seconds to sleep. The message is retained, so one that is missed applies at the next waking.
    - topic: shed/sleep
      then:
        - lambda: |-
            auto seconds = parse_number<uint32_t>(x);
            if (seconds.has_value() && *seconds > 0 && *seconds < 4000000) id(rest).set_sleep_duration(*seconds * 1000);
  on_connect:
    # The battery goes first, so that the answer to the reading already allows for it.
    - component.update: battery_voltage
    - component.update: temperature
    - delay: 1s
    - deep_sleep.enter: rest

deep_sleep:
  id: rest
  run_duration: 30s     # if it finds no broker
  sleep_duration: 1h    # if it is told nothing

sensor:
  - platform: dht
    id: temperature
    model: AM2302
    pin: GPIO4
    update_interval: never
    temperature:
      name: Temperature
  - platform: adc
    id: battery_voltage
    name: Battery voltage
    pin: GPIO34
    attenuation: 12db
    update_interval: never
    filters:
      - multiply: 2  # for a divider of two equal resistors
