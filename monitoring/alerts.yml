# Alerts for Runoff nodes, scraped in a job called `runoff`. Give each chain a Prometheus or a job of its own.
groups:
  - name: runoff
    rules:
      - alert: RunoffNodeDown
        expr: up{job="runoff"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: "The last line of its log gives the reason if it exited."

      - alert: RunoffFinalityStalled
        expr: runoff_stalled == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} sees no new final blocks"
          description: "Its log and /health/readiness name the silent validators, or say that it has no peers."

      - alert: RunoffNodeNotReady
        expr: runoff_ready == 0 unless runoff_stalled == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is not ready"
          description: "/health/readiness gives the reason."

      - alert: RunoffValidatorSilent
        expr: min by (job, validator) (runoff_validator_silent and on (job, instance) runoff_syncing == 0) == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Validator {{ $labels.validator }} is not voting"
          description: "No watched node hears it. Tell its operator."

      - alert: RunoffNoValidatorToSpare
        expr: >-
          sum without (validator) (runoff_validator_silent) > 0
          and sum without (validator) (runoff_validator_silent) >= runoff_validators - runoff_quorum
          and runoff_syncing == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} hears no more validators than finality needs"
          description: "The chain cannot lose another. Put off restarts and upgrades."

      - alert: RunoffSigningStopped
        expr: runoff_signing == 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has seen another copy of its validator"
          description: "Stop the other copy, then restart this one."

      - alert: RunoffDoubleSigning
        expr: increase(runoff_faults_total{kind="double_signing"}[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has proof that a validator signed twice"
          description: "Its log names the validator."

      - alert: RunoffSlowFinality
        expr: histogram_quantile(0.5, rate(runoff_finality_seconds_bucket[5m])) > 2
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Half of the blocks take over 2 s to become final on {{ $labels.instance }}"
          description: "Check the validators' load, disks, links and clocks."

      - alert: RunoffInFallback
        expr: rate(runoff_fallback_votes_total[5m]) / rate(runoff_votes_total[5m]) > 0.2
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} casts many of its votes in fallback"
          description: "Validators keep voting for different blocks. Check their links and clocks."

      - alert: RunoffNoPeers
        expr: runoff_peers == 0 and runoff_validators > 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no peers"
          description: "Check its boot nodes, reserved nodes and firewall."

      - alert: RunoffClockSkew
        expr: abs(runoff_clock_lead_seconds) > 0.5
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The clock of {{ $labels.instance }} differs from its peers'"
          description: "Check NTP."

      - alert: RunoffDroppingMessages
        expr: rate(runoff_network_dropped_messages_total{channel=~"votes|blocks"}[2m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps dropping {{ $labels.channel }}"
          description: "A peer reads too slowly, or this node's uplink is full."

      - alert: RunoffDiskAlmostFull
        expr: runoff_disk_available_bytes / runoff_disk_size_bytes < 0.05
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The disk of {{ $labels.instance }} is over 95% full"
          description: "The node exits when a write fails. Make room, or prune."

      - alert: RunoffDiskFilling
        expr: predict_linear(runoff_disk_available_bytes[6h], 2 * 86400) < 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The disk of {{ $labels.instance }} will be full within two days"
          description: "Make room, or prune."
