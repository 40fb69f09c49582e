"""What every role needs: parameters, messages, the MQTT link, files and options."""
