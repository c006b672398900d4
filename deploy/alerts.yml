# Prometheus alert rules, explained in docs/monitoring.md. They expect one job for each cluster, named strongkv or
# strongkv-SOMETHING. A replica's metrics are its own word, and it may lie: each alert names the one that spoke.
groups:
  - name: strongkv-availability
    rules:
      - alert: StrongkvReplicaDown
        expr: up{job=~"strongkv.*"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped. Start it, or replace it if its disk is lost."

      - alert: StrongkvNoQuorum
        # Too few members are ready. Medians, so that no one replica's word sets n or t.
        expr: |
          (
            count by (job) (strongkv_ready == 1 and strongkv_is_member == 1)
              or 0 * count by (job) (up{job=~"strongkv.*"})
          )
            < (
              quantile by (job) (0.5, strongkv_members - strongkv_tolerated_faults)
                or count by (job) (up{job=~"strongkv.*"})
            )
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.job }} has too few ready members to write. Run "strongkv status".'

      - alert: StrongkvNoFaultToSpare
        # The first release has only the second figure.
        expr: (strongkv_faulty_members or strongkv_unreachable_members) >= strongkv_tolerated_faults > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} sees t faulty members or more, so the cluster can take no other fault."

      - alert: StrongkvReplicaFaulty
        expr: strongkv_fault == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is up, but is a fault ({{ $labels.cause }}). Run "strongkv status".'

      - alert: StrongkvPeerFaulty
        expr: strongkv_peer_fault == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} sees a fault in {{ $labels.peer }} ({{ $labels.cause }}). Run "strongkv status".'

      - alert: StrongkvNotReady
        expr: strongkv_ready == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot serve. Its /readyz says why."

      - alert: StrongkvLagging
        expr: strongkv_lag_blocks > 100
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} stays far behind the log. Look at its disk and processor."

      - alert: StrongkvSenderUnstable
        expr: increase(strongkv_view_changes_total[15m]) > 5
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} sees the sender change again and again. Compare the delay with Δ."

      - alert: StrongkvRefusingRequests
        expr: rate(strongkv_refusals_total{reason="busy"}[5m]) > 1 and ignoring (reason) strongkv_is_member == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is given more requests than it has room for."

  - name: strongkv-timing
    rules:
      - alert: StrongkvDelayOverDelta
        expr: strongkv_delay_seconds > strongkv_delta_seconds
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is later than Δ, and counts as a fault. Speed it up, or raise Δ."

      - alert: StrongkvMarginThin
        expr: strongkv_delay_seconds > strongkv_delta_seconds / 2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} takes more than half of Δ to reach a quorum. Speed it up, or raise Δ."

      - alert: StrongkvPeerSlow
        # A replica that is slow itself sees every peer as slow.
        expr: |
          strongkv_peer_delay_seconds > ignoring (peer) group_left () strongkv_delta_seconds / 2
            unless ignoring (peer) strongkv_delay_seconds > strongkv_delta_seconds / 2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} takes more than half of Δ to reach {{ $labels.peer }}."

      - alert: StrongkvClocksDrifting
        # From feature version 2 on, wall clocks do not matter.
        expr: |
          abs(strongkv_peer_clock_offset_seconds) > ignoring (peer) group_left () strongkv_max_clock_skew_seconds / 2
            and ignoring (peer) strongkv_feature_version == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The clocks of {{ $labels.instance }} and {{ $labels.peer }} differ by over half of what is allowed."

      - alert: StrongkvDiskSlow
        expr: histogram_quantile(0.99, rate(strongkv_disk_sync_seconds_bucket[5m])) > strongkv_delta_seconds / 4
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The disk of {{ $labels.instance }} takes more than a quarter of Δ to sync."

      - alert: StrongkvSlowEndings
        expr: |
          rate(strongkv_endings_total{ending="full"}[5m])
            > ignoring (ending) rate(strongkv_endings_total{ending="early"}[5m])
        for: 15m
        labels: { severity: info }
        annotations:
          summary: "Most blocks at {{ $labels.instance }} run all phases, so writes wait for Δ."

  - name: strongkv-integrity
    rules:
      - alert: StrongkvEvidence
        expr: strongkv_evidence == 1
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} claims proof that {{ $labels.accused }} lied. Run "strongkv evidence".'

      - alert: StrongkvDamageFound
        # Damage is often found at a start, before the first scrape, where increase() would miss it.
        expr: |
          strongkv_repairs_total + strongkv_lost_snapshots_total > 0
            and (
              increase(strongkv_repairs_total[1h]) + increase(strongkv_lost_snapshots_total[1h]) > 0
                or time() - process_start_time_seconds < 3600
            )
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} found damage in its data. It repairs that itself, but check its disk."

      - alert: StrongkvConnectionsNearLimit
        expr: strongkv_client_connections > 0.8 * strongkv_max_client_connections
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has little room for more clients. Share clients, or raise its limit on open files."

      - alert: StrongkvQuotaNear
        expr: strongkv_store_bytes > 0.8 * strongkv_quota_bytes
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The store at {{ $labels.instance }} is over 80% of its quota. Delete and compact, or raise it."

      - alert: StrongkvQuotaReached
        expr: strongkv_store_bytes > 0.98 * strongkv_quota_bytes
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The store at {{ $labels.instance }} is at its quota, past which puts are refused."
