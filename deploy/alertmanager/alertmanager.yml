# An example: put your own receiver in place of the webhook.
route:
  receiver: webhook
  # An incident moves many streams at once; send them as one notification.
  group_by: [alertname, job, topic]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h

receivers:
  - name: webhook
    webhook_configs:
      - url: http://127.0.0.1:5001/

inhibit_rules:
  # A flapping stream is reported once, and not at each shift.
  - source_matchers: ['alertname="StreamregFlapping"']
    target_matchers: ['alertname="StreamregRegimeShift"']
    equal: [job, topic, stream]
  # The same for a pushed page of a stream that has no `job` of its own.
  - source_matchers: ['alertname="StreamregFlapping"']
    target_matchers: ['alertname="StreamregRegimeShift"', 'job=""']
    equal: [topic, stream]
