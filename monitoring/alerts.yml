groups:
  - name: clonedrive
    rules:
      - alert: ServiceDown
        expr: up{job=~"gateway|inference|controller"} == 0
        for: 15s
        labels: { severity: critical }
        annotations: { summary: "The {{ $labels.job }} service does not answer." }

      - alert: CarInFailSafe
        expr: clonedrive_gateway_cars_in_fail_safe > 0
        for: 10s
        labels: { severity: critical }
        annotations: { summary: "A car is being stopped. The gateway's log names the cause." }

      - alert: SlowReplies
        expr: >
          histogram_quantile(0.99, sum by (le) (
            rate(clonedrive_gateway_stage_seconds_bucket{stage="total"}[1m]))) > 0.025
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "Over 1 % of replies take more than 25 ms." }

      - alert: InferenceOverloaded
        expr: sum(rate(clonedrive_inference_errors_total{cause=~"overloaded|late"}[1m])) > 0
        for: 30s
        labels: { severity: warning }
        annotations: { summary: "The inference server is shedding frames. Add a replica." }

      - alert: ModelRefused
        expr: sum(increase(clonedrive_inference_swaps_total{outcome="refused"}[5m])) > 0
        labels: { severity: warning }
        annotations: { summary: "A model was refused. The server's log gives the reason." }

      - alert: RecorderLosingFrames
        expr: sum(rate(clonedrive_gateway_recorder_frames_total{outcome!="written"}[1m])) > 0
        labels: { severity: warning }
        annotations: { summary: "The recorder's disk is full, failing or slow." }
