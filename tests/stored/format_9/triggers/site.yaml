# For `sensched serve`. Put in the topic on which each sensor reports.
# For JSON, add the path to the reading, as in {topic: tele/hall/SENSOR, field: AM2301.Humidity}.
format: 1
broker:
  host: 127.0.0.1
  port: 1883
sensors:
  "a": {topic: "sensors/a"}
  "b": {topic: "sensors/b"}
  "c": {topic: "sensors/c"}
publish: sensched
state: site_state.npz
