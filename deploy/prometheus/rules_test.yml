rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a shift fires for five minutes, even if the series is new, and a quiet stream never
    interval: 1m
    input_series:
      - series: streamreg_stream_last_change_timestamp_seconds{job="streamreg",instance="a",topic="t",partition="0",stream="cpu"}
        values: _x20 1190x20
      - series: streamreg_stream_last_change_timestamp_seconds{job="streamreg",instance="a",topic="t",partition="0",stream="disk"}
        values: 0x40
    alert_rule_test:
      - { alertname: StreamregRegimeShift, eval_time: 19m }
      - alertname: StreamregRegimeShift
        eval_time: 20m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning }
            exp_annotations: { summary: cpu has changed regime }
      - { alertname: StreamregRegimeShift, eval_time: 25m }

  - name: four shifts are flapping, also across a rebalance, and one is not
    interval: 1m
    input_series:
      - series: streamreg_stream_shifts_total{job="streamreg",instance="a",topic="t",partition="0",stream="cpu"}
        values: 0x4 1x4 2x4 stale
      - series: streamreg_stream_shifts_total{job="streamreg",instance="b",topic="t",partition="0",stream="cpu"}
        values: _x15 3x4 4x60
      - series: streamreg_stream_shifts_total{job="streamreg",instance="a",topic="t",partition="0",stream="disk"}
        values: 7x10 8x70
    alert_rule_test:
      - { alertname: StreamregFlapping, eval_time: 19m }
      - alertname: StreamregFlapping
        eval_time: 22m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: info }
            exp_annotations: { summary: cpu changed regime in 4 of the last 30 minutes }
      - { alertname: StreamregFlapping, eval_time: 60m }

  - name: stalled is lag with no progress, no broker or a stuck loop; idle and busy are not
    interval: 1m
    input_series:
      - series: streamreg_consumer_lag_records{job="streamreg",instance="stalled",topic="t",partition="0"}
        values: 0+10x20
      - series: streamreg_records_total{job="streamreg",instance="stalled"}
        values: 500x20
      - series: streamreg_consumer_lag_records{job="streamreg",instance="idle",topic="t",partition="1"}
        values: 0x20
      - series: streamreg_records_total{job="streamreg",instance="idle"}
        values: 500x20
      - series: streamreg_consumer_lag_records{job="streamreg",instance="busy",topic="t",partition="2"}
        values: 40x20
      - series: streamreg_records_total{job="streamreg",instance="busy"}
        values: 0+500x20
      - series: streamreg_connected{job="streamreg",instance="busy"}
        values: 1x20
      - series: streamreg_last_loop_timestamp_seconds{job="streamreg",instance="busy"}
        values: 0+60x20
      - series: streamreg_connected{job="streamreg",instance="cut-off"}
        values: 0x20
      - series: streamreg_last_loop_timestamp_seconds{job="streamreg",instance="stuck"}
        values: 0x20
    alert_rule_test:
      - { alertname: StreamregConsumerStalled, eval_time: 4m }
      - alertname: StreamregConsumerStalled
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: streamreg, instance: stalled, severity: critical }
            exp_annotations: { summary: stalled is not consuming }
          - exp_labels: { job: streamreg, instance: cut-off, severity: critical }
            exp_annotations: { summary: cut-off is not consuming }
          - exp_labels: { job: streamreg, instance: stuck, severity: critical }
            exp_annotations: { summary: stuck is not consuming }

  - name: lag counts in minutes of work
    interval: 1m
    input_series:
      - series: streamreg_consumer_lag_records{job="slow",instance="a",topic="t",partition="0"}
        values: 50000x30
      - series: streamreg_records_total{job="slow",instance="a"}
        values: 0+6000x30
      - series: streamreg_consumer_lag_records{job="fast",instance="b",topic="t",partition="0"}
        values: 50000x30
      - series: streamreg_records_total{job="fast",instance="b"}
        values: 0+600000x30
    alert_rule_test:
      - alertname: StreamregFallingBehind
        eval_time: 25m
        exp_alerts:
          - exp_labels: { job: slow, severity: warning }
            exp_annotations: { summary: slow is more than five minutes behind }

  - name: a worker is down
    interval: 1m
    input_series:
      - series: up{job="streamreg",instance="a"}
        values: 1x9 0x10
    alert_rule_test:
      - { alertname: StreamregDown, eval_time: 12m }
      - alertname: StreamregDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: { job: streamreg, instance: a, severity: critical }
            exp_annotations: { summary: A streamreg worker cannot be scraped }

  - name: failed refits count, and rejected ones do not
    interval: 1m
    input_series:
      - series: streamreg_refits_total{job="streamreg",instance="a",outcome="failed"}
        values: 0+10x30
      - series: streamreg_refits_total{job="streamreg",instance="a",outcome="swapped"}
        values: 0+30x30
      - series: streamreg_refits_total{job="streamreg",instance="b",outcome="failed"}
        values: 0+1x30
      - series: streamreg_refits_total{job="streamreg",instance="b",outcome="rejected"}
        values: 0+30x30
    alert_rule_test:
      - alertname: StreamregRefitsFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: { job: streamreg, instance: a, severity: warning }
            exp_annotations: { summary: 25% of the refits on a fail }

  - name: one dead letter, or one loss, is enough
    interval: 10m
    input_series:
      - series: streamreg_last_reject_timestamp_seconds{job="streamreg",instance="a"}
        values: 0x11 7190x12
      - series: streamreg_last_state_loss_timestamp_seconds{job="streamreg",instance="a"}
        values: 0x11 7190x12
    alert_rule_test:
      - { alertname: StreamregDeadLetters, eval_time: 110m }
      - { alertname: StreamregStateLost, eval_time: 110m }
      - alertname: StreamregDeadLetters
        eval_time: 120m
        exp_alerts:
          - exp_labels: { job: streamreg, severity: warning }
            exp_annotations: { summary: streamreg is sending records to the dead letters }
      - { alertname: StreamregDeadLetters, eval_time: 140m }
      - alertname: StreamregStateLost
        eval_time: 140m
        exp_alerts:
          - exp_labels: { job: streamreg, severity: critical }
            exp_annotations: { summary: streamreg found some of its state or input gone }
      - { alertname: StreamregStateLost, eval_time: 190m }

  - name: drops that last, and neither a burst of them nor times that are kept
    interval: 1m
    input_series:
      - series: streamreg_out_of_order_total{job="streamreg",instance="a",kind="late"}
        values: 0+6x40
      - series: streamreg_out_of_order_total{job="streamreg",instance="b",kind="repeated"}
        values: 0x9 5000x30
      - series: streamreg_out_of_order_total{job="streamreg",instance="c",kind="late"}
        values: 0+6x40
      - series: streamreg_keeps_out_of_order{job="streamreg",instance="c"}
        values: 1x40
    alert_rule_test:
      - { alertname: StreamregDroppingRecords, eval_time: 12m }
      - alertname: StreamregDroppingRecords
        eval_time: 26m
        exp_alerts:
          - exp_labels: { job: streamreg, instance: a, severity: warning }
            exp_annotations: { summary: a keeps dropping late or repeated times }

  - name: records with no key, until they have one
    interval: 1m
    input_series:
      - series: streamreg_last_spread_timestamp_seconds{job="streamreg",instance="a"}
        values: 0x29 1790x30
    alert_rule_test:
      - { alertname: StreamregStreamsSpread, eval_time: 25m }
      - alertname: StreamregStreamsSpread
        eval_time: 31m
        exp_alerts:
          - exp_labels: { job: streamreg, severity: critical }
            exp_annotations:
              summary: streamreg reads records with no key, which spread each stream over partitions
      - { alertname: StreamregStreamsSpread, eval_time: 50m }

  - name: a key in two partitions, and not one partition on two workers
    interval: 1m
    input_series:
      - series: streamreg_stream_regime{job="streamreg",instance="a",topic="t",partition="0",stream="cpu"}
        values: 0x10
      - series: streamreg_stream_regime{job="streamreg",instance="b",topic="t",partition="1",stream="cpu"}
        values: 0x10
      - series: streamreg_stream_regime{job="streamreg",instance="a",topic="t",partition="2",stream="disk"}
        values: 0x10
      - series: streamreg_stream_regime{job="streamreg",instance="b",topic="t",partition="2",stream="disk"}
        values: 0x10
    alert_rule_test:
      - alertname: StreamregKeyInTwoPartitions
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning }
            exp_annotations: { summary: cpu is split across partitions of t }
