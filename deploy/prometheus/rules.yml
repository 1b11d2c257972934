# What to do about each alert is in docs/operations.md. Test with: promtool test rules rules_test.yml
#
# Events are found by their timestamps, not by increase(): a counter that is first scraped at 1
# shows no increase, and a short regime can fall between two scrapes. Per-stream alerts drop
# `instance` and `partition`, so that a rebalance does not fire them again.
groups:
  - name: streamreg
    rules:
      - alert: StreamregRegimeShift
        expr: time() - max by (job, topic, stream) (streamreg_stream_last_change_timestamp_seconds) < 300
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} has changed regime"

      - alert: StreamregFlapping
        expr: |
          changes((max by (job, topic, stream) (streamreg_stream_shifts_total))[30m:1m]) >= 4
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.stream }} changed regime in {{ $value }} of the last 30 minutes"

      - alert: StreamregConsumerStalled
        expr: |
          (
            sum by (job, instance) (streamreg_consumer_lag_records) > 0
            and sum by (job, instance) (increase(streamreg_records_total[5m])) == 0
          )
          or max by (job, instance) (streamreg_connected) == 0
          or time() - max by (job, instance) (streamreg_last_loop_timestamp_seconds) > 120
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} is not consuming"

      - alert: StreamregFallingBehind
        expr: |
          sum by (job) (streamreg_consumer_lag_records)
            > 300 * sum by (job) (rate(streamreg_records_total[5m])) > 10000
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }} is more than five minutes behind"

      - alert: StreamregDown
        expr: up{job="streamreg"} == 0 or absent(up{job="streamreg"})
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "A streamreg worker cannot be scraped"

      - alert: StreamregRefitsFailing
        expr: |
          sum by (job, instance) (rate(streamreg_refits_total{outcome="failed"}[15m]))
            / sum by (job, instance) (rate(streamreg_refits_total[15m])) > 0.1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the refits on {{ $labels.instance }} fail"

      - alert: StreamregDeadLetters
        expr: time() - max by (job) (streamreg_last_reject_timestamp_seconds) < 900
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }} is sending records to the dead letters"

      - alert: StreamregDroppingRecords
        expr: |
          sum by (job, instance) (rate(streamreg_out_of_order_total{kind=~"late|repeated"}[5m])) > 0
          unless max by (job, instance) (streamreg_keeps_out_of_order) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps dropping late or repeated times"

      - alert: StreamregStreamsSpread
        expr: time() - max by (job) (streamreg_last_spread_timestamp_seconds) < 900
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }} reads records with no key, which spread each stream over partitions"

      - alert: StreamregStateLost
        expr: time() - max by (job) (streamreg_last_state_loss_timestamp_seconds) < 3600
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }} found some of its state or input gone"

      - alert: StreamregKeyInTwoPartitions
        expr: |
          count by (job, topic, stream) (
            count by (job, topic, stream, partition) (streamreg_stream_regime)
          ) > 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} is split across partitions of {{ $labels.topic }}"
