# For `promtool test rules`. Each alert must fire for the instance `bad`, and not for `good`. Samples are a minute apart.
rule_files: [alerts.yml]

tests:
  - name: "RunoffNodeDown: a restart is no outage"
    interval: 1m
    input_series:
      - { series: 'up{job="runoff", instance="bad"}', values: 0x20 }
      - { series: 'up{job="runoff", instance="good"}', values: 1x18 1 0 }
    alert_rule_test:
      - alertname: RunoffNodeDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: runoff, instance: bad }
            exp_annotations:
              summary: "bad does not answer"
              description: "The last line of its log gives the reason if it exited."

  - name: "RunoffFinalityStalled: a stall must last"
    interval: 1m
    input_series:
      - { series: 'runoff_stalled{job="runoff", instance="bad"}', values: 1x20 }
      - { series: 'runoff_stalled{job="runoff", instance="good"}', values: 0x19 1 }
    alert_rule_test:
      - alertname: RunoffFinalityStalled
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: runoff, instance: bad }
            exp_annotations:
              summary: "bad sees no new final blocks"
              description: "Its log and /health/readiness name the silent validators, or say that it has no peers."

  - name: "RunoffNodeNotReady: a stall has an alert of its own"
    interval: 1m
    input_series:
      - { series: 'runoff_ready{job="runoff", instance="bad"}', values: 0x20 }
      - { series: 'runoff_ready{job="runoff", instance="good"}', values: 0x20 }
      - { series: 'runoff_stalled{job="runoff", instance="bad"}', values: 0x20 }
      - { series: 'runoff_stalled{job="runoff", instance="good"}', values: 1x20 }
    alert_rule_test:
      - alertname: RunoffNodeNotReady
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: runoff, instance: bad }
            exp_annotations:
              summary: "bad is not ready"
              description: "/health/readiness gives the reason."

  - name: "RunoffValidatorSilent: a validator that one node hears is not silent"
    interval: 1m
    input_series:
      - { series: 'runoff_validator_silent{job="runoff", instance="bad", validator="3"}', values: 1x20 }
      - { series: 'runoff_validator_silent{job="runoff", instance="good", validator="3"}', values: 1x20 }
      - { series: 'runoff_validator_silent{job="runoff", instance="bad", validator="2"}', values: 1x20 }
      - { series: 'runoff_validator_silent{job="runoff", instance="good", validator="2"}', values: 0x20 }
      - { series: 'runoff_syncing{job="runoff", instance="bad"}', values: 0x20 }
      - { series: 'runoff_syncing{job="runoff", instance="good"}', values: 0x20 }
    alert_rule_test:
      - alertname: RunoffValidatorSilent
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: runoff, validator: "3" }
            exp_annotations:
              summary: "Validator 3 is not voting"
              description: "No watched node hears it. Tell its operator."

  - name: "RunoffNoValidatorToSpare: four validators can spare one, and seven two"
    interval: 1m
    input_series:
      - { series: 'runoff_validator_silent{job="runoff", instance="bad", validator="3"}', values: 1x20 }
      - { series: 'runoff_validator_silent{job="runoff", instance="good", validator="3"}', values: 1x20 }
      - { series: 'runoff_validators{job="runoff", instance="bad"}', values: 4x20 }
      - { series: 'runoff_validators{job="runoff", instance="good"}', values: 7x20 }
      - { series: 'runoff_quorum{job="runoff", instance="bad"}', values: 3x20 }
      - { series: 'runoff_quorum{job="runoff", instance="good"}', values: 5x20 }
      - { series: 'runoff_syncing{job="runoff", instance="bad"}', values: 0x20 }
      - { series: 'runoff_syncing{job="runoff", instance="good"}', values: 0x20 }
    alert_rule_test:
      - alertname: RunoffNoValidatorToSpare
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: runoff, instance: bad }
            exp_annotations:
              summary: "bad hears no more validators than finality needs"
              description: "The chain cannot lose another. Put off restarts and upgrades."

  - name: "RunoffSigningStopped: it fires at once"
    interval: 1m
    input_series:
      - { series: 'runoff_signing{job="runoff", instance="bad"}', values: 1x19 0 }
      - { series: 'runoff_signing{job="runoff", instance="good"}', values: 1x20 }
    alert_rule_test:
      - alertname: RunoffSigningStopped
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: runoff, instance: bad }
            exp_annotations:
              summary: "bad has seen another copy of its validator"
              description: "Stop the other copy, then restart this one."

  - name: "RunoffDoubleSigning: old proof is not news"
    interval: 1m
    input_series:
      - { series: 'runoff_faults_total{job="runoff", instance="bad", kind="double_signing"}', values: 0x18 1 1 }
      - { series: 'runoff_faults_total{job="runoff", instance="good", kind="double_signing"}', values: 0 1x19 }
    alert_rule_test:
      - alertname: RunoffDoubleSigning
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: runoff, instance: bad, kind: double_signing }
            exp_annotations:
              summary: "bad has proof that a validator signed twice"
              description: "Its log names the validator."

  - name: "RunoffSlowFinality: the median counts"
    interval: 1m
    input_series:
      - { series: 'runoff_finality_seconds_bucket{job="runoff", instance="bad", le="2"}', values: 0+2x20 }
      - { series: 'runoff_finality_seconds_bucket{job="runoff", instance="good", le="2"}', values: 0+8x20 }
      - { series: 'runoff_finality_seconds_bucket{job="runoff", instance="bad", le="5"}', values: 0+10x20 }
      - { series: 'runoff_finality_seconds_bucket{job="runoff", instance="good", le="5"}', values: 0+10x20 }
      - { series: 'runoff_finality_seconds_bucket{job="runoff", instance="bad", le="+Inf"}', values: 0+10x20 }
      - { series: 'runoff_finality_seconds_bucket{job="runoff", instance="good", le="+Inf"}', values: 0+10x20 }
    alert_rule_test:
      - alertname: RunoffSlowFinality
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: runoff, instance: bad }
            exp_annotations:
              summary: "Half of the blocks take over 2 s to become final on bad"
              description: "Check the validators' load, disks, links and clocks."

  - name: "RunoffInFallback: a little fallback is normal"
    interval: 1m
    input_series:
      - { series: 'runoff_fallback_votes_total{job="runoff", instance="bad"}', values: 0+50x20 }
      - { series: 'runoff_fallback_votes_total{job="runoff", instance="good"}', values: 0+5x20 }
      - { series: 'runoff_votes_total{job="runoff", instance="bad"}', values: 0+100x20 }
      - { series: 'runoff_votes_total{job="runoff", instance="good"}', values: 0+100x20 }
    alert_rule_test:
      - alertname: RunoffInFallback
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: runoff, instance: bad }
            exp_annotations:
              summary: "bad casts many of its votes in fallback"
              description: "Validators keep voting for different blocks. Check their links and clocks."

  - name: "RunoffNoPeers: a lone validator needs none"
    interval: 1m
    input_series:
      - { series: 'runoff_peers{job="runoff", instance="bad"}', values: 0x20 }
      - { series: 'runoff_peers{job="runoff", instance="good"}', values: 0x20 }
      - { series: 'runoff_validators{job="runoff", instance="bad"}', values: 4x20 }
      - { series: 'runoff_validators{job="runoff", instance="good"}', values: 1x20 }
    alert_rule_test:
      - alertname: RunoffNoPeers
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: runoff, instance: bad }
            exp_annotations:
              summary: "bad has no peers"
              description: "Check its boot nodes, reserved nodes and firewall."

  - name: "RunoffClockSkew: a slow clock counts too"
    interval: 1m
    input_series:
      - { series: 'runoff_clock_lead_seconds{job="runoff", instance="bad"}', values: -3x20 }
      - { series: 'runoff_clock_lead_seconds{job="runoff", instance="good"}', values: 0.1x20 }
    alert_rule_test:
      - alertname: RunoffClockSkew
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: runoff, instance: bad }
            exp_annotations:
              summary: "The clock of bad differs from its peers'"
              description: "Check NTP."

  - name: "RunoffDroppingMessages: one burst is not enough"
    interval: 1m
    input_series:
      - { series: 'runoff_network_dropped_messages_total{job="runoff", instance="bad", channel="votes"}', values: 0+5x20 }
      - { series: 'runoff_network_dropped_messages_total{job="runoff", instance="good", channel="votes"}', values: 0x17 90x2 }
    alert_rule_test:
      - alertname: RunoffDroppingMessages
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: runoff, instance: bad, channel: votes }
            exp_annotations:
              summary: "bad keeps dropping votes"
              description: "A peer reads too slowly, or this node's uplink is full."

  - name: "RunoffDiskAlmostFull: the share that is left counts"
    interval: 1m
    input_series:
      - { series: 'runoff_disk_available_bytes{job="runoff", instance="bad"}', values: 4x20 }
      - { series: 'runoff_disk_available_bytes{job="runoff", instance="good"}', values: 6x20 }
      - { series: 'runoff_disk_size_bytes{job="runoff", instance="bad"}', values: 100x20 }
      - { series: 'runoff_disk_size_bytes{job="runoff", instance="good"}', values: 100x20 }
    alert_rule_test:
      - alertname: RunoffDiskAlmostFull
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: runoff, instance: bad }
            exp_annotations:
              summary: "The disk of bad is over 95% full"
              description: "The node exits when a write fails. Make room, or prune."

  - name: "RunoffDiskFilling: the rate counts"
    interval: 1m
    input_series:
      - { series: 'runoff_disk_available_bytes{job="runoff", instance="bad"}', values: 2000-1x90 }
      - { series: 'runoff_disk_available_bytes{job="runoff", instance="good"}', values: 9000-1x90 }
    alert_rule_test:
      - alertname: RunoffDiskFilling
        eval_time: 90m
        exp_alerts:
          - exp_labels: { severity: warning, job: runoff, instance: bad }
            exp_annotations:
              summary: "The disk of bad will be full within two days"
              description: "Make room, or prune."
