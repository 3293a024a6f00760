# promtool test rules monitoring/alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 5s

tests:
  - name: A service that stays down, but not a trainer that is idle
    interval: 5s
    input_series:
      - series: 'up{job="inference"}'
        values: 1x12 0x60
      - series: 'up{job="gateway"}'
        values: 1x72
      - series: 'up{job="controller"}'
        values: 1x72
      - series: 'up{job="trainer"}'
        values: 0x72
    alert_rule_test:
      - { alertname: ServiceDown, eval_time: 1m10s, exp_alerts: [] }
      - alertname: ServiceDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: inference, severity: critical }
            exp_annotations:
              summary: "The inference service does not answer."
              runbook: docs/alerts.md#servicedown

  - name: A lasting fail-safe, but not a single bad frame
    interval: 5s
    input_series:
      - series: 'clonedrive_gateway_cars_in_fail_safe'
        values: 0 1 0x10 1x60
    alert_rule_test:
      - { alertname: CarInFailSafe, eval_time: 15s, exp_alerts: [] }
      - alertname: CarInFailSafe
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "A car is being stopped. The gateway's log names the cause."
              runbook: docs/alerts.md#carinfailsafe

  - name: Replies that turn slow
    interval: 5s
    input_series:
      - series: 'clonedrive_gateway_stage_seconds_bucket{stage="total",le="0.025"}'
        values: 0+100x24 2450+50x60
      - series: 'clonedrive_gateway_stage_seconds_bucket{stage="total",le="0.05"}'
        values: 0+100x85
      - series: 'clonedrive_gateway_stage_seconds_bucket{stage="total",le="+Inf"}'
        values: 0+100x85
    alert_rule_test:
      - { alertname: SlowReplies, eval_time: 2m, exp_alerts: [] }
      - alertname: SlowReplies
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "Over 1 % of replies take more than 25 ms."
              runbook: docs/alerts.md#slowreplies

  - name: Shed frames, but not bad images
    interval: 5s
    input_series:
      - series: 'clonedrive_inference_errors_total{cause="bad_image"}'
        values: 0+5x60
      - series: 'clonedrive_inference_errors_total{cause="overloaded"}'
        values: 0x24 1+5x40
    alert_rule_test:
      - { alertname: InferenceOverloaded, eval_time: 2m, exp_alerts: [] }
      - alertname: InferenceOverloaded
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "The inference server is shedding frames. Add a replica."
              runbook: docs/alerts.md#inferenceoverloaded

  - name: A refused model, but not an accepted one
    interval: 5s
    input_series:
      - series: 'clonedrive_inference_swaps_total{outcome="activated"}'
        values: 0+1x60
      - series: 'clonedrive_inference_swaps_total{outcome="refused"}'
        values: 0x24 1x40
    alert_rule_test:
      - { alertname: ModelRefused, eval_time: 2m, exp_alerts: [] }
      - alertname: ModelRefused
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "A model was refused. `models history` gives the reason."
              runbook: docs/alerts.md#modelrefused

  - name: A failing disk
    interval: 5s
    input_series:
      - series: 'clonedrive_gateway_recorder_frames_total{outcome="written"}'
        values: 0+100x60
      - series: 'clonedrive_gateway_recorder_frames_total{outcome="failed"}'
        values: 0x24 1+100x40
    alert_rule_test:
      - { alertname: RecorderLosingFrames, eval_time: 2m, exp_alerts: [] }
      - alertname: RecorderLosingFrames
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "The recorder's disk is full, failing or slow."
              runbook: docs/alerts.md#recorderlosingframes

  - name: A fail-safe for half of every few seconds, but not once
    interval: 5s
    input_series:
      - series: 'clonedrive_gateway_cars_in_fail_safe'
        values: 0 1 0x20 1 0 1 0 1 0 1 0 1 0 1 0 1 0 1 0 1 0 1 0 1 0 1 0
    alert_rule_test:
      - { alertname: CarOftenInFailSafe, eval_time: 30s, exp_alerts: [] }
      - alertname: CarOftenInFailSafe
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "A car goes in and out of fail-safe."
              runbook: docs/alerts.md#carofteninfailsafe

  - name: The last pod of a service vanishes
    interval: 5s
    input_series:
      - series: 'up{job="gateway"}'
        values: 1x40
      - series: 'up{job="controller"}'
        values: 1x40
      - series: 'up{job="inference"}'
        values: 1x12 stale
    alert_rule_test:
      - { alertname: ServiceDown, eval_time: 1m, exp_alerts: [] }
      - alertname: ServiceDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: inference, severity: critical }
            exp_annotations:
              summary: "The inference service does not answer."
              runbook: docs/alerts.md#servicedown

  - name: One of two pods vanishes
    interval: 5s
    input_series:
      - series: 'up{job="inference",instance="a"}'
        values: 1x120
      - series: 'up{job="inference",instance="b"}'
        values: 1x72 stale
    alert_rule_test:
      - { alertname: ReplicaLost, eval_time: 6m, exp_alerts: [] }
      - alertname: ReplicaLost
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: inference, severity: warning }
            exp_annotations:
              summary: "Fewer inference servers answer than five minutes ago."
              runbook: docs/alerts.md#replicalost

  - name: A lasting weave
    interval: 5s
    input_series:
      - series: 'clonedrive_gateway_cars_weaving'
        values: 0 1 0x10 1x20
    alert_rule_test:
      - { alertname: CarWeaving, eval_time: 15s, exp_alerts: [] }
      - alertname: CarWeaving
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "A car swings from side to side."
              runbook: docs/alerts.md#carweaving

  - name: No model works
    interval: 5s
    input_series:
      - series: 'clonedrive_inference_ready'
        values: 1x12 0x12
    alert_rule_test:
      - { alertname: NoWorkingModel, eval_time: 30s, exp_alerts: [] }
      - alertname: NoWorkingModel
        eval_time: 90s
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "The active model fails, and there is no good one to go back to."
              runbook: docs/alerts.md#noworkingmodel

  - name: The store, the GPU and the incidents' disk fail
    interval: 5s
    input_series:
      - { series: clonedrive_inference_store_failing, values: 0x12 1x12 }
      - { series: clonedrive_inference_gpu_failed, values: 0x12 1x12 }
      - { series: clonedrive_gateway_lost_incidents_total, values: 0x12 1x12 }
    alert_rule_test:
      - { alertname: StoreFailing, eval_time: 30s, exp_alerts: [] }
      - alertname: StoreFailing
        eval_time: 90s
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "The model store cannot save changes, so a restart would lose them."
              runbook: docs/alerts.md#storefailing
      - { alertname: GpuFailed, eval_time: 30s, exp_alerts: [] }
      - alertname: GpuFailed
        eval_time: 90s
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "The GPU has failed, and the CPU has taken over."
              runbook: docs/alerts.md#gpufailed
      - { alertname: IncidentsLost, eval_time: 30s, exp_alerts: [] }
      - alertname: IncidentsLost
        eval_time: 90s
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "Incidents could not be saved. The gateway's log says why."
              runbook: docs/alerts.md#incidentslost
