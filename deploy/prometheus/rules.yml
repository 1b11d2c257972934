# What to do about each alert is in docs/operations.md. Test with: promtool test rules rules_test.yml
#
# Events are found by their timestamps, not by increase(): a counter that is first scraped at 1
# shows no increase, and a short regime can fall between two scrapes. Per-stream alerts drop
# the worker's `instance` and `partition`, so that a rebalance does not fire them again.
groups:
  - name: streamreg
    rules:
      # If streamreg pushes its pages to Alertmanager, drop this alert: see docs/operations.md.
      - alert: StreamregRegimeShift
        expr: |
          # One page for each alert. Two workers may export it, with other target labels, so keep
          # to the series that was seen first.
          bottomk by (page_job, topic, stream, alert_id) (1, label_replace(label_replace(
            (
              min_over_time(timestamp(streamreg_stream_last_alert_timestamp_seconds)[5m:15s])
              # One that is too new or was too brief for those steps comes last.
              or max_over_time(streamreg_stream_last_alert_timestamp_seconds[5m]) + 3600
            )
            # It lasts five minutes, whatever comes next.
            and on (job, topic, stream, alert_id) min by (job, topic, stream, alert_id) (
              min_over_time(streamreg_stream_last_alert_timestamp_seconds[10m])
            ) > time() - 300
            # A return pages only if no scrape saw the stream away.
            unless (
              max_over_time(streamreg_stream_last_alert_timestamp_seconds{page_return="true"}[5m])
              and on (job, topic, stream)
              max_over_time(streamreg_stream_last_alert_timestamp_seconds{page_return=""}[10m])
            ),
          "page_job", "$1", "job", "(?s)(.+)"), "page_job", "$1", "series_job", "(?s)(.+)"))
          # Of a change that an earlier release told, only the time is known.
          or (
            (max by (job, topic, stream) (streamreg_stream_last_change_timestamp_seconds) > time() - 300)
            unless
            max by (job, topic, stream) (streamreg_stream_last_change_timestamp_seconds) - 1
              < max by (job, topic, stream) (max_over_time(streamreg_stream_last_alert_timestamp_seconds[5m]))
          )
        labels:
          severity: warning
          # The stream's own labels take the place of the worker's. An empty label is dropped.
          job: "{{ or $labels.series_job $labels.job }}"
          instance: "{{ $labels.series_instance }}"
          namespace: "{{ $labels.series_namespace }}"
          pod: "{{ $labels.series_pod }}"
          container: "{{ $labels.series_container }}"
          service: "{{ $labels.series_service }}"
          endpoint: "{{ $labels.series_endpoint }}"
          series_job: ""
          series_instance: ""
          series_namespace: ""
          series_pod: ""
          series_container: ""
          series_service: ""
          series_endpoint: ""
          page_job: ""
          page_summary: ""
          page_expected: ""
          page_observed: ""
          page_since: ""
          page_link: ""
          page_return: ""
        annotations:
          summary: >-
            {{ or $labels.page_summary (print $labels.stream " has changed regime") }}
            {{- if $labels.page_return }}; the stream has returned{{ end }}
          id: "{{ $labels.alert_id }}"
          expected: "{{ $labels.page_expected }}"
          observed: "{{ $labels.page_observed }}"
          since: "{{ $labels.page_since }}"
          link: "{{ $labels.page_link }}"

      # It stands in for the stream's pages, so it goes to the same `job` and `instance`.
      - alert: StreamregFlapping
        expr: |
          max by (page_job, series_instance, topic, stream) (label_replace(label_replace(
            (changes((max by (job, topic, stream) (streamreg_stream_shifts_total))[30m:1m]) >= 4)
            * on (job, topic, stream) group_left (series_job, series_instance) (
              group by (job, topic, stream, series_job, series_instance) (
                max_over_time(streamreg_stream_last_alert_timestamp_seconds[35m])
              )
              or on (job, topic, stream)
              group by (job, topic, stream) (max_over_time(streamreg_stream_shifts_total[35m]))
            ),
          "page_job", "$1", "job", "(?s)(.+)"), "page_job", "$1", "series_job", "(?s)(.+)"))
        labels:
          severity: info
          job: "{{ $labels.page_job }}"
          instance: "{{ $labels.series_instance }}"
          page_job: ""
          series_instance: ""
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

      - alert: StreamregQueryFailing
        expr: max by (job, topic) (streamreg_query_failing) == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The server refuses the query {{ $labels.topic }}, so its series are not watched"

      - alert: StreamregQueryBehind
        expr: |
          max by (job, topic) (streamreg_query_lag_seconds) > 300
          unless max by (job, topic) (streamreg_query_failing) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The query {{ $labels.topic }} is {{ $value | humanizeDuration }} behind"

      - alert: StreamregQueryWarnings
        expr: sum by (job, instance) (increase(streamreg_query_warnings_total[15m])) > 0
        for: 30m
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.instance }} keeps getting warnings on its queries"

      - alert: StreamregSeriesClash
        expr: sum by (job, instance) (increase(streamreg_clashing_series_total[15m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} leaves out series that would have one name"

      - alert: StreamregReloadFailed
        expr: min by (job, instance) (streamreg_last_reload_successful) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refused its new settings, and runs with the old"

      - alert: StreamregPagesNotDelivered
        expr: |
          max by (job, instance, receiver, address) (
            streamreg_pages_waiting > 0
            and streamreg_pages_last_failure_timestamp_seconds > streamreg_pages_last_success_timestamp_seconds
          )
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot push pages to {{ $labels.address }}; {{ $value }} wait"

      - alert: StreamregPagesDropped
        expr: time() - max by (job, receiver, address) (streamreg_pages_last_drop_timestamp_seconds) < 3600
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }} has dropped pages for {{ $labels.address }}"

      - alert: StreamregPagesNotDurable
        expr: min by (job, instance) (streamreg_pages_durable) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot keep its waiting pages on disk"
