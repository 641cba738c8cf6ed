groups:
  - name: sak
    rules:
      # While no instance has figures for a network, as in a restart, the first two alerts stay as
      # they were, for up to an hour. Leave both out if you use `sak watch --alertmanager`.
      - alert: SakLinkFault
        expr: |
          max by (network, link, kind) (sak_link_alerting{kind=~"delay|loss"} == 1)
          or max by (network, device, kind) (sak_device_alerting{kind=~"delay|loss"})
          or max by (network, scope, kind) (sak_scope_alerting{kind=~"delay|loss"})
          or (
            max by (network, link, device, scope, kind) (ALERTS{alertname="SakLinkFault"})
            unless on (network) sak_links
            and on (network) last_over_time(sak_links[1h])
          )
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.kind }} has risen on {{ or $labels.link $labels.device $labels.scope }} in {{ $labels.network }}"
      - alert: SakProbesSilent
        expr: |
          max by (network, kind) (sak_alerts_firing{kind="silence"} > 0)
          or (
            max by (network, kind) (ALERTS{alertname="SakProbesSilent"})
            unless on (network) sak_links
            and on (network) last_over_time(sak_links[1h])
          )
        labels: {severity: ticket}
        annotations:
          summary: "Some probes of {{ $labels.network }} have stopped reporting"
      - alert: SakUnhealthy
        expr: sak_healthy == 0 or absent(sak_healthy)
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "sak is down, stalled or cut off; its /healthz says why"
      # Route this one to a receiver other than the one that it is about.
      - alert: SakNotifierStuck
        expr: sak_notifier_failing_seconds > 60
        labels: {severity: page}
        annotations:
          summary: "sak cannot send alerts to {{ $labels.notifier }}"
      # Keep this threshold above --every.
      - alert: SakSnapshotsLate
        expr: sak_snapshot_age_seconds > 120
        labels: {severity: page}
        annotations:
          summary: "No snapshot of {{ $labels.network }} for two minutes"
      - alert: SakFallingBehind
        expr: sak_consumer_lag_records > 10000 and deriv(sak_consumer_lag_records[10m]) > 0
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "The lag of {{ $labels.network }} keeps growing"
      - alert: SakRejectingInput
        expr: rate(sak_rejected_total[10m]) > 0.01 * rate(sak_samples_total[10m])
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "Over 1% of the input of {{ $labels.network }} goes to its dead-letter topic"
