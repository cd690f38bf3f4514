"""One class for each kind of measurement. `sensor.Sensor` says what such a class holds."""
