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
            exp_annotations: &bare
              <<: &blank { expected: "", observed: "", since: "", link: "" }
              summary: cpu has changed regime
              id: ""
      - { alertname: StreamregRegimeShift, eval_time: 25m }

  - name: a page says what changed, and has the stream's labels in place of the worker's
    interval: 1m
    input_series:
      - series: streamreg_stream_last_alert_timestamp_seconds{job="streamreg",instance="a",topic="t",stream="cpu",pod="streamreg-0",namespace="monitoring",alert_id="one",change="level",direction="up",series_job="node",series_instance="web:9100",series_namespace="shop",mode="idle",page_summary="cpu up 38%",page_expected="212",page_observed="293",page_since="row 7",page_link="http://a/?stream=cpu"}
        values: _x20 1190x20
      - series: streamreg_stream_last_change_timestamp_seconds{job="streamreg",instance="a",topic="t",partition="0",stream="cpu"}
        values: 0x19 1190x20
    alert_rule_test:
      - { alertname: StreamregRegimeShift, eval_time: 19m }
      - alertname: StreamregRegimeShift
        eval_time: 20m
        exp_alerts:
          - exp_labels: { job: node, topic: t, stream: cpu, severity: warning, instance: "web:9100", namespace: shop, mode: idle, alert_id: one, change: level, direction: up }
            exp_annotations: { summary: cpu up 38%, id: one, expected: "212", observed: "293", since: row 7, link: "http://a/?stream=cpu" }
      - { alertname: StreamregRegimeShift, eval_time: 25m }

  - name: a page stays as it is while two workers export it, and then only the second
    interval: 1m
    input_series:
      - series: streamreg_stream_last_alert_timestamp_seconds{job="streamreg",instance="b",topic="t",stream="cpu",zone="b",alert_id="one",page_summary="cpu up"}
        values: _x20 1190x1 stale
      - series: streamreg_stream_last_change_timestamp_seconds{job="streamreg",instance="b",topic="t",partition="0",stream="cpu"}
        values: 0x19 1190x1 stale
      - series: streamreg_stream_last_alert_timestamp_seconds{job="streamreg",instance="a",topic="t",stream="cpu",zone="a",alert_id="one",page_summary="cpu up"}
        values: _x21 1220x20
      - series: streamreg_stream_last_change_timestamp_seconds{job="streamreg",instance="a",topic="t",partition="0",stream="cpu"}
        values: _x21 1220x20
    alert_rule_test:
      - alertname: StreamregRegimeShift
        eval_time: 20m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning, zone: b, alert_id: one }
            exp_annotations: { <<: *blank, summary: "cpu up", id: one }
      - alertname: StreamregRegimeShift
        eval_time: 21m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning, zone: b, alert_id: one }
            exp_annotations: { <<: *blank, summary: "cpu up", id: one }
      - alertname: StreamregRegimeShift
        eval_time: 22m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning, zone: b, alert_id: one }
            exp_annotations: { <<: *blank, summary: "cpu up", id: one }
      - alertname: StreamregRegimeShift
        eval_time: 24m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning, zone: b, alert_id: one }
            exp_annotations: { <<: *blank, summary: "cpu up", id: one }
      - { alertname: StreamregRegimeShift, eval_time: 25m }

  - name: a page lasts while no worker exports it, and while one of an earlier release does
    interval: 1m
    input_series:
      - series: streamreg_stream_last_alert_timestamp_seconds{job="streamreg",instance="a",topic="t",stream="cpu",alert_id="one",page_summary="cpu up"}
        values: _x20 1190 stale
      - series: streamreg_stream_last_change_timestamp_seconds{job="streamreg",instance="a",topic="t",partition="0",stream="cpu"}
        values: 0x19 1190 stale
      - series: streamreg_stream_last_change_timestamp_seconds{job="streamreg",instance="old",topic="t",partition="0",stream="cpu"}
        values: _x22 1190.001x20
    alert_rule_test:
      - alertname: StreamregRegimeShift
        eval_time: 21m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning, alert_id: one }
            exp_annotations: { <<: *blank, summary: "cpu up", id: one }
      - alertname: StreamregRegimeShift
        eval_time: 23m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning, alert_id: one }
            exp_annotations: { <<: *blank, summary: "cpu up", id: one }
      - { alertname: StreamregRegimeShift, eval_time: 25m }

  - name: a later change on a worker of an earlier release is not hidden
    interval: 1m
    input_series:
      - series: streamreg_stream_last_alert_timestamp_seconds{job="streamreg",instance="a",topic="t",stream="cpu",alert_id="one",page_summary="cpu up"}
        values: _x20 600 stale
      - series: streamreg_stream_last_change_timestamp_seconds{job="streamreg",instance="a",topic="t",partition="0",stream="cpu"}
        values: _x20 600 stale
      - series: streamreg_stream_last_change_timestamp_seconds{job="streamreg",instance="old",topic="t",partition="0",stream="cpu"}
        values: _x21 1250x20
    alert_rule_test:
      - { alertname: StreamregRegimeShift, eval_time: 20m }
      - alertname: StreamregRegimeShift
        eval_time: 21m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning }
            exp_annotations: *bare

  - name: two changes are two pages, each for five minutes
    interval: 1m
    input_series:
      - series: streamreg_stream_last_alert_timestamp_seconds{job="streamreg",instance="a",topic="t",stream="cpu",alert_id="one",page_summary="cpu up"}
        values: _x20 1190x1 stale
      - series: streamreg_stream_last_alert_timestamp_seconds{job="streamreg",instance="a",topic="t",stream="cpu",alert_id="two",page_summary="cpu up more"}
        values: _x22 1310x20
      - series: streamreg_stream_last_change_timestamp_seconds{job="streamreg",instance="a",topic="t",partition="0",stream="cpu"}
        values: 0x19 1190x1 1310x20
    alert_rule_test:
      - alertname: StreamregRegimeShift
        eval_time: 21m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning, alert_id: one }
            exp_annotations: { <<: *blank, summary: "cpu up", id: one }
      - alertname: StreamregRegimeShift
        eval_time: 22m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning, alert_id: one }
            exp_annotations: { <<: *blank, summary: "cpu up", id: one }
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning, alert_id: two }
            exp_annotations: { <<: *blank, summary: "cpu up more", id: two }
      - alertname: StreamregRegimeShift
        eval_time: 26m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning, alert_id: two }
            exp_annotations: { <<: *blank, summary: "cpu up more", id: two }
      - { alertname: StreamregRegimeShift, eval_time: 27m }

  - name: a return neither pages nor cuts a page short, and the next change pages again
    interval: 1m
    input_series:
      - series: streamreg_stream_last_alert_timestamp_seconds{job="streamreg",instance="a",topic="t",stream="cpu",alert_id="one",page_summary="cpu up"}
        values: _x20 1190 stale
      - series: streamreg_stream_last_alert_timestamp_seconds{job="streamreg",instance="a",topic="t",stream="cpu",alert_id="two",page_summary="cpu down",page_return="true"}
        values: _x21 1250x1 stale
      - series: streamreg_stream_last_alert_timestamp_seconds{job="streamreg",instance="a",topic="t",stream="cpu",alert_id="three",page_summary="cpu up again"}
        values: _x23 1370x36 stale
      - series: streamreg_stream_last_alert_timestamp_seconds{job="streamreg",instance="a",topic="t",stream="cpu",alert_id="four",page_summary="cpu down",page_return="true"}
        values: _x60 3590x20
      - series: streamreg_stream_last_change_timestamp_seconds{job="streamreg",instance="a",topic="t",partition="0",stream="cpu"}
        values: 0x19 1190 1250x1 1370x36 3590x20
    alert_rule_test:
      - alertname: StreamregRegimeShift
        eval_time: 22m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning, alert_id: one }
            exp_annotations: { <<: *blank, summary: "cpu up", id: one }
      - alertname: StreamregRegimeShift
        eval_time: 25m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning, alert_id: three }
            exp_annotations: { <<: *blank, summary: "cpu up again", id: three }
      - { alertname: StreamregRegimeShift, eval_time: 60m }
      - { alertname: StreamregRegimeShift, eval_time: 64m }

  - name: a change that a single quick scrape saw still pages
    interval: 5s
    input_series:
      - series: streamreg_stream_last_alert_timestamp_seconds{job="streamreg",instance="a",topic="t",stream="cpu",alert_id="one",page_summary="cpu up"}
        values: _x13 64 stale
      - series: streamreg_stream_last_alert_timestamp_seconds{job="streamreg",instance="a",topic="t",stream="cpu",alert_id="two",page_summary="cpu down",page_return="true"}
        values: _x14 69x30
    alert_rule_test:
      - alertname: StreamregRegimeShift
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning, alert_id: one }
            exp_annotations: { <<: *blank, summary: "cpu up", id: one }

  - name: a stream that left and returned between two scrapes still pages
    interval: 1m
    input_series:
      - series: streamreg_stream_last_alert_timestamp_seconds{job="streamreg",instance="a",topic="t",stream="cpu",alert_id="two",page_summary="cpu down",page_return="true"}
        values: _x20 1190x20
      - series: streamreg_stream_last_change_timestamp_seconds{job="streamreg",instance="a",topic="t",partition="0",stream="cpu"}
        values: 0x19 1190x20
    alert_rule_test:
      - alertname: StreamregRegimeShift
        eval_time: 20m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: t, stream: cpu, severity: warning, alert_id: two }
            exp_annotations: { <<: *blank, summary: "cpu down; the stream has returned", id: two }

  - name: two jobs give one page for a series that has its own job, and else one each
    interval: 1m
    input_series:
      - series: streamreg_stream_last_alert_timestamp_seconds{job="first",instance="a",topic="t",stream="cpu",series_job="node",alert_id="one",page_summary="cpu up"}
        values: _x20 1190x20
      - series: streamreg_stream_last_alert_timestamp_seconds{job="first",instance="a",topic="u",stream="cpu",alert_id="one",page_summary="cpu up"}
        values: _x20 1190x20
      - series: streamreg_stream_last_alert_timestamp_seconds{job="second",instance="a",topic="t",stream="cpu",series_job="node",alert_id="one",page_summary="cpu up"}
        values: _x20 1190x20
      - series: streamreg_stream_last_alert_timestamp_seconds{job="second",instance="a",topic="u",stream="cpu",alert_id="one",page_summary="cpu up"}
        values: _x20 1190x20
    alert_rule_test:
      - alertname: StreamregRegimeShift
        eval_time: 20m
        exp_alerts:
          - exp_labels: { job: node, topic: t, stream: cpu, severity: warning, alert_id: one }
            exp_annotations: { <<: *blank, summary: "cpu up", id: one }
          - exp_labels: { job: first, topic: u, stream: cpu, severity: warning, alert_id: one }
            exp_annotations: { <<: *blank, summary: "cpu up", id: one }
          - exp_labels: { job: second, topic: u, stream: cpu, severity: warning, alert_id: one }
            exp_annotations: { <<: *blank, summary: "cpu up", id: one }

  - name: flapping goes where the stream's pages go, once for two jobs
    interval: 1m
    input_series:
      - series: streamreg_stream_shifts_total{job="first",instance="a",topic="t",partition="0",stream="cpu"}
        values: 0+1x10
      - series: streamreg_stream_last_alert_timestamp_seconds{job="first",instance="a",topic="t",stream="cpu",series_job="node",series_instance="web:9100",alert_id="one"}
        values: 60x5 stale
      - series: streamreg_stream_last_alert_timestamp_seconds{job="first",instance="a",topic="t",stream="cpu",series_job="node",series_instance="web:9100",alert_id="two"}
        values: _x6 360x4
      - series: streamreg_stream_shifts_total{job="second",instance="a",topic="t",partition="0",stream="cpu"}
        values: 0+1x10
      - series: streamreg_stream_last_alert_timestamp_seconds{job="second",instance="a",topic="t",stream="cpu",series_job="node",series_instance="web:9100",alert_id="one"}
        values: 60x5 stale
      - series: streamreg_stream_last_alert_timestamp_seconds{job="second",instance="a",topic="t",stream="cpu",series_job="node",series_instance="web:9100",alert_id="two"}
        values: _x6 360x4
    alert_rule_test:
      - alertname: StreamregFlapping
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: node, instance: "web:9100", topic: t, stream: cpu, severity: info }
            exp_annotations: { summary: cpu changed regime in 8 of the last 30 minutes }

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

  - name: a query that is refused or stays behind, and not one that fails once or catches up
    interval: 1m
    input_series:
      - series: streamreg_query_failing{job="streamreg",instance="a",topic="refused"}
        values: 1x30
      - series: streamreg_query_lag_seconds{job="streamreg",instance="a",topic="refused"}
        values: 0+60x30
      - series: streamreg_query_failing{job="streamreg",instance="a",topic="slow"}
        values: 0x23 1 0x6
      - series: streamreg_query_lag_seconds{job="streamreg",instance="a",topic="slow"}
        values: 600x30
      - series: streamreg_query_lag_seconds{job="streamreg",instance="a",topic="quick"}
        values: 0x14 7200x5 0x10
    alert_rule_test:
      - alertname: StreamregQueryFailing
        eval_time: 24m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: refused, severity: critical }
            exp_annotations:
              summary: The server refuses the query refused, so its series are not watched
      - alertname: StreamregQueryBehind
        eval_time: 22m
        exp_alerts:
          - exp_labels: { job: streamreg, topic: slow, severity: warning }
            exp_annotations: { summary: The query slow is 10m 0s behind }

  - name: warnings that last, and not one; series that clash; settings that were refused
    interval: 1m
    input_series:
      - series: streamreg_query_warnings_total{job="streamreg",instance="a"}
        values: 0+1x40
      - series: streamreg_query_warnings_total{job="streamreg",instance="b"}
        values: 0x29 1x10
      - series: streamreg_clashing_series_total{job="streamreg",instance="a"}
        values: 0x29 2+2x10
      - series: streamreg_clashing_series_total{job="streamreg",instance="b"}
        values: 9x40
      - series: streamreg_last_reload_successful{job="streamreg",instance="a"}
        values: 1x19 0x20
      - series: streamreg_last_reload_successful{job="streamreg",instance="b"}
        values: 1x40
    alert_rule_test:
      - alertname: StreamregQueryWarnings
        eval_time: 35m
        exp_alerts:
          - exp_labels: { job: streamreg, instance: a, severity: info }
            exp_annotations: { summary: a keeps getting warnings on its queries }
      - alertname: StreamregSeriesClash
        eval_time: 35m
        exp_alerts:
          - exp_labels: { job: streamreg, instance: a, severity: warning }
            exp_annotations: { summary: a leaves out series that would have one name }
      - { alertname: StreamregReloadFailed, eval_time: 22m }
      - alertname: StreamregReloadFailed
        eval_time: 35m
        exp_alerts:
          - exp_labels: { job: streamreg, instance: a, severity: warning }
            exp_annotations: { summary: "a refused its new settings, and runs with the old" }

  - name: a receiver that is down, and not one whose resolves wait; a drop; a failing disk
    interval: 1m
    input_series:
      - series: streamreg_pages_waiting{job="streamreg",instance="a",receiver="webhook",address="down"}
        values: 3x70
      - series: streamreg_pages_last_failure_timestamp_seconds{job="streamreg",instance="a",receiver="webhook",address="down"}
        values: 10+60x70
      - series: streamreg_pages_last_success_timestamp_seconds{job="streamreg",instance="a",receiver="webhook",address="down"}
        values: 0x70
      - series: streamreg_pages_last_drop_timestamp_seconds{job="streamreg",instance="a",receiver="webhook",address="down"}
        values: 0x64 3890x5
      - series: streamreg_pages_waiting{job="streamreg",instance="a",receiver="webhook",address="up"}
        values: 3x70
      - series: streamreg_pages_last_failure_timestamp_seconds{job="streamreg",instance="a",receiver="webhook",address="up"}
        values: 10x70
      - series: streamreg_pages_last_success_timestamp_seconds{job="streamreg",instance="a",receiver="webhook",address="up"}
        values: 20x70
      - series: streamreg_pages_last_drop_timestamp_seconds{job="streamreg",instance="a",receiver="webhook",address="up"}
        values: 0x70
      - series: streamreg_pages_durable{job="streamreg",instance="a"}
        values: 0x70
      - series: streamreg_pages_durable{job="streamreg",instance="b"}
        values: 1x70
    alert_rule_test:
      - alertname: StreamregPagesNotDelivered
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: streamreg, instance: a, receiver: webhook, address: down, severity: critical }
            exp_annotations: { summary: a cannot push pages to down; 3 wait }
      - alertname: StreamregPagesDropped
        eval_time: 66m
        exp_alerts:
          - exp_labels: { job: streamreg, receiver: webhook, address: down, severity: critical }
            exp_annotations: { summary: streamreg has dropped pages for down }
      - alertname: StreamregPagesNotDurable
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: streamreg, instance: a, severity: warning }
            exp_annotations: { summary: a cannot keep its waiting pages on disk }
