groups:
  - name: clonedrive
    rules:
      - alert: CarKeepsLeavingTheRoad
        expr: sum by (model) (increase(clonedrive_gateway_departures_total[2m])) > 2.5
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.model }} keeps leaving the road."
          runbook: docs/alerts.md#carkeepsleavingtheroad

      - alert: CarStuck
        expr: clonedrive_gateway_cars_stuck > 0
        for: 5s
        labels: { severity: critical }
        annotations:
          summary: "A car stands still, though it is meant to move."
          runbook: docs/alerts.md#carstuck

      - alert: CarWeaving
        expr: clonedrive_gateway_cars_weaving > 0
        for: 10s
        labels: { severity: warning }
        annotations:
          summary: "A car swings from side to side."
          runbook: docs/alerts.md#carweaving

      - alert: RoadMonitorBlind
        expr: >
          sum(rate(clonedrive_inference_road_readings_total{outcome=~"unknown|failed"}[20s]))
          > sum(rate(clonedrive_inference_road_readings_total{outcome="known"}[20s]))
        for: 10s
        labels: { severity: warning }
        annotations:
          summary: "The road monitor cannot read most frames, so the safety driver cannot act."
          runbook: docs/alerts.md#roadmonitorblind

      - alert: SpeedDoesNotFollow
        expr: >
          abs(clonedrive_gateway_target_speed_meters_per_second - clonedrive_gateway_speed_meters_per_second) > 1.34
          and on (instance) rate(clonedrive_gateway_frames_total{reply="driven"}[10s]) > 0
        for: 20s
        labels: { severity: warning }
        annotations:
          summary: "Car {{ $labels.car }} is over 3 mph from its target speed."
          runbook: docs/alerts.md#speeddoesnotfollow

      - alert: CarInFailSafe
        expr: clonedrive_gateway_cars_in_fail_safe > 0
        for: 10s
        labels: { severity: critical }
        annotations:
          summary: "A car is being stopped. The gateway's log names the cause."
          runbook: docs/alerts.md#carinfailsafe

      - alert: CarOftenInFailSafe
        expr: >
          avg_over_time(clonedrive_gateway_cars_in_fail_safe[1m]) > 0.2
          and changes(clonedrive_gateway_cars_in_fail_safe[1m]) > 3
        labels: { severity: critical }
        annotations:
          summary: "A car goes in and out of fail-safe."
          runbook: docs/alerts.md#carofteninfailsafe

      - alert: ServiceDown
        expr: >
          up{job=~"gateway|inference|controller"} == 0
          or absent(up{job="gateway"}) or absent(up{job="inference"}) or absent(up{job="controller"})
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "The {{ $labels.job }} service does not answer."
          runbook: docs/alerts.md#servicedown

      - alert: ReplicaLost
        expr: >
          count by (job) (up{job="inference"} == 1) < count by (job) (up{job="inference"} offset 5m)
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Fewer inference servers answer than five minutes ago."
          runbook: docs/alerts.md#replicalost

      - alert: NoWorkingModel
        expr: clonedrive_inference_ready == 0
        labels: { severity: critical }
        annotations:
          summary: "The active model fails, and there is no good one to go back to."
          runbook: docs/alerts.md#noworkingmodel

      - alert: AutomaticRollback
        expr: >
          max by (model) (time() - clonedrive_inference_last_change_timestamp_seconds{outcome="rolled_back", source=~"automatic|rollout"} < 300)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.model }} was rolled back. `models history` gives the reason."
          runbook: docs/alerts.md#automaticrollback

      - alert: ModelRefused
        expr: >
          sum(increase(clonedrive_inference_swaps_total{outcome="refused"}[5m])) > 0
          or count(time() - clonedrive_inference_last_change_timestamp_seconds{outcome="refused"} < 300)
        labels: { severity: warning }
        annotations:
          summary: "A model was refused. `models history` gives the reason."
          runbook: docs/alerts.md#modelrefused

      - alert: SlowReplies
        expr: >
          histogram_quantile(0.99, sum by (le) (
            rate(clonedrive_gateway_stage_seconds_bucket{stage="total"}[1m]))) > 0.025
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Over 1 % of replies take more than 25 ms."
          runbook: docs/alerts.md#slowreplies

      - alert: InferenceOverloaded
        expr: sum(rate(clonedrive_inference_errors_total{cause=~"overloaded|late"}[1m])) > 0
        for: 30s
        labels: { severity: warning }
        annotations:
          summary: "The inference server is shedding frames. Add a replica."
          runbook: docs/alerts.md#inferenceoverloaded

      - alert: RecorderLosingFrames
        expr: sum(rate(clonedrive_gateway_recorder_frames_total{outcome!="written"}[1m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "The recorder's disk is full, failing or slow."
          runbook: docs/alerts.md#recorderlosingframes

      - alert: StoreFailing
        expr: clonedrive_inference_store_failing > 0
        for: 5s
        labels: { severity: critical }
        annotations:
          summary: "The model store cannot save changes, so a restart would lose them."
          runbook: docs/alerts.md#storefailing

      - alert: GpuFailed
        expr: clonedrive_inference_gpu_failed > 0
        labels: { severity: warning }
        annotations:
          summary: "The GPU has failed, and the CPU has taken over."
          runbook: docs/alerts.md#gpufailed

      - alert: IncidentsLost
        expr: sum(increase(clonedrive_gateway_lost_incidents_total[5m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Incidents could not be saved. The gateway's log says why."
          runbook: docs/alerts.md#incidentslost
