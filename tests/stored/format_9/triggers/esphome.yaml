# Filters for ESPHome. Give each device the entries of its own sensors.
# Each entry copies the sensor whose id is `source_id`. Give that sensor `internal: true` and `update_interval: 60s`.
# The filter counts its readings. ESPHome's `or: [delta, heartbeat]` would follow another rule.
sensor:
  # "a"
  - platform: copy
    source_id: a_reading
    id: a_report
    name: "a"
    filters:
      - lambda: |-
          static float last = NAN;
          static uint32_t waited = 0;
          waited++;
          if (std::isnan(x)) return {};
          if (waited < 15 && std::fabs(x - last) < 0.4465f) return {};
          last = x;
          waited = 0;
          return x;
  # "b"
  - platform: copy
    source_id: b_reading
    id: b_report
    name: "b"
    filters:
      - lambda: |-
          static float last = NAN;
          static uint32_t waited = 0;
          waited++;
          if (std::isnan(x)) return {};
          if (waited < 15 && std::fabs(x - last) < 0.4205f) return {};
          last = x;
          waited = 0;
          return x;
  # "c"
  - platform: copy
    source_id: c_reading
    id: c_report
    name: "c"
    filters:
      - lambda: |-
          static float last = NAN;
          static uint32_t waited = 0;
          waited++;
          if (std::isnan(x)) return {};
          if (waited < 15 && std::fabs(x - last) < 0.3375f) return {};
          last = x;
          waited = 0;
          return x;
