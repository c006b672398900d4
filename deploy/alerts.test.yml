# promtool test rules deploy/alerts.test.yml
# Samples are a minute apart. A check without exp_alerts says that the alert is silent.
rule_files: [alerts.yml]
tests:
  - name: one of three goes down, then a second is not ready, then none is left
    interval: 1m
    input_series:
      - { series: 'up{job="strongkv", instance="a"}', values: "1x24 0x5" }
      - { series: 'strongkv_ready{job="strongkv", instance="a"}', values: "1x9 0x14 stale" }
      - { series: 'strongkv_is_member{job="strongkv", instance="a"}', values: "1x24 stale" }
      - { series: 'strongkv_members{job="strongkv", instance="a"}', values: "3x24 stale" }
      - { series: 'strongkv_tolerated_faults{job="strongkv", instance="a"}', values: "1x24 stale" }
      - { series: 'up{job="strongkv", instance="b"}', values: "1x24 0x5" }
      - { series: 'strongkv_ready{job="strongkv", instance="b"}', values: "1x24 stale" }
      - { series: 'strongkv_is_member{job="strongkv", instance="b"}', values: "1x24 stale" }
      - { series: 'strongkv_members{job="strongkv", instance="b"}', values: "3x24 stale" }
      - { series: 'strongkv_tolerated_faults{job="strongkv", instance="b"}', values: "1x24 stale" }
      - { series: 'up{job="strongkv", instance="c"}', values: "0x30" }
      - { series: 'strongkv_unreachable_members{job="strongkv", instance="a"}', values: "1x24 stale" }
      - { series: 'strongkv_unreachable_members{job="strongkv", instance="b"}', values: "0x24 stale" }
    alert_rule_test:
      - { eval_time: 1m, alertname: StrongkvReplicaDown }
      - eval_time: 3m
        alertname: StrongkvReplicaDown
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: c }
            exp_annotations:
              summary: "c cannot be scraped. Start it, or replace it if its disk is lost."
      - eval_time: 6m
        alertname: StrongkvNoFaultToSpare
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a }
            exp_annotations:
              summary: "a sees t faulty members or more, so the cluster can take no other fault."
      - { eval_time: 9m, alertname: StrongkvNoQuorum }
      - eval_time: 12m
        alertname: StrongkvNoQuorum
        exp_alerts:
          - exp_labels: { severity: critical, job: strongkv }
            exp_annotations:
              summary: 'strongkv has too few ready members to write. Run "strongkv status".'
      - { eval_time: 15m, alertname: StrongkvNotReady }
      - eval_time: 21m
        alertname: StrongkvNotReady
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a }
            exp_annotations:
              summary: "a cannot serve. Its /readyz says why."
      - eval_time: 29m
        alertname: StrongkvNoQuorum
        exp_alerts:
          - exp_labels: { severity: critical, job: strongkv }
            exp_annotations:
              summary: 'strongkv has too few ready members to write. Run "strongkv status".'

  - name: a liar's n does not fake a lost quorum, and t = 0 is no alarm
    interval: 1m
    input_series:
      - { series: 'up{job="strongkv", instance="a"}', values: "1x30" }
      - { series: 'strongkv_ready{job="strongkv", instance="a"}', values: "1x30" }
      - { series: 'strongkv_is_member{job="strongkv", instance="a"}', values: "1x30" }
      - { series: 'strongkv_members{job="strongkv", instance="a"}', values: "3x30" }
      - { series: 'strongkv_tolerated_faults{job="strongkv", instance="a"}', values: "1x30" }
      - { series: 'up{job="strongkv", instance="b"}', values: "1x30" }
      - { series: 'strongkv_ready{job="strongkv", instance="b"}', values: "1x30" }
      - { series: 'strongkv_is_member{job="strongkv", instance="b"}', values: "1x30" }
      - { series: 'strongkv_members{job="strongkv", instance="b"}', values: "3x30" }
      - { series: 'strongkv_tolerated_faults{job="strongkv", instance="b"}', values: "1x30" }
      - { series: 'strongkv_members{job="strongkv", instance="c"}', values: "99x30" }
      - { series: 'strongkv_tolerated_faults{job="strongkv", instance="c"}', values: "0x30" }
      - { series: 'strongkv_unreachable_members{job="strongkv", instance="c"}', values: "0x30" }
    alert_rule_test:
      - { eval_time: 10m, alertname: StrongkvNoQuorum }
      - { eval_time: 10m, alertname: StrongkvNoFaultToSpare }

  - name: members that are up and do not help are faults, and a short spell is no alarm
    interval: 1m
    input_series:
      - { series: 'strongkv_tolerated_faults{job="strongkv", instance="a"}', values: "1x20" }
      - { series: 'strongkv_unreachable_members{job="strongkv", instance="a"}', values: "0x20" }
      - { series: 'strongkv_faulty_members{job="strongkv", instance="a"}', values: "1 1 0x3 1x14" }
      - {
          series: 'strongkv_peer_fault{job="strongkv", instance="a", peer="b", cause="silent"}',
          values: "1 1 0x3 1x14",
        }
      - { series: 'strongkv_peer_fault{job="strongkv", instance="a", peer="b", cause="clock"}', values: "0x20" }
      - { series: 'strongkv_fault{job="strongkv", instance="b", cause="disk"}', values: "1 1 0x3 1x14" }
    alert_rule_test:
      - { eval_time: 7m, alertname: StrongkvNoFaultToSpare }
      - { eval_time: 7m, alertname: StrongkvPeerFaulty }
      - { eval_time: 7m, alertname: StrongkvReplicaFaulty }
      - eval_time: 12m
        alertname: StrongkvNoFaultToSpare
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a }
            exp_annotations:
              summary: "a sees t faulty members or more, so the cluster can take no other fault."
      - eval_time: 12m
        alertname: StrongkvPeerFaulty
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a, peer: b, cause: silent }
            exp_annotations:
              summary: 'a sees a fault in b (silent). Run "strongkv status".'
      - eval_time: 12m
        alertname: StrongkvReplicaFaulty
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: b, cause: disk }
            exp_annotations:
              summary: 'b is up, but is a fault (disk). Run "strongkv status".'

  - name: clocks that drift apart matter until the switch to feature version 2
    interval: 1m
    input_series:
      - { series: 'strongkv_feature_version{job="strongkv", instance="a"}', values: "1x9 2x10" }
      - { series: 'strongkv_max_clock_skew_seconds{job="strongkv", instance="a"}', values: "0.5x20" }
      - { series: 'strongkv_peer_clock_offset_seconds{job="strongkv", instance="a", peer="b"}', values: "0.2x20" }
      - { series: 'strongkv_peer_clock_offset_seconds{job="strongkv", instance="a", peer="c"}', values: "-0.3x20" }
    alert_rule_test:
      - eval_time: 6m
        alertname: StrongkvClocksDrifting
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a, peer: c }
            exp_annotations:
              summary: "The clocks of a and c differ by over half of what is allowed."
      - { eval_time: 16m, alertname: StrongkvClocksDrifting }

  - name: one pause is no alarm, a thin margin is a warning, and lateness is critical
    interval: 1m
    input_series:
      - { series: 'strongkv_delta_seconds{job="strongkv", instance="a"}', values: "0.1x40" }
      - { series: 'strongkv_delay_seconds{job="strongkv", instance="a"}', values: "0.01 0.5 0.01x7 0.06x14 0.2x10" }
      - {
          series: 'strongkv_peer_delay_seconds{job="strongkv", instance="a", peer="b"}',
          values: "0.01 0.5 0.01x7 0.06x14 0.2x10",
        }
    alert_rule_test:
      - { eval_time: 2m, alertname: StrongkvDelayOverDelta }
      - { eval_time: 9m, alertname: StrongkvMarginThin }
      - eval_time: 21m
        alertname: StrongkvMarginThin
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a }
            exp_annotations:
              summary: "a takes more than half of Δ to reach a quorum. Speed it up, or raise Δ."
      - { eval_time: 21m, alertname: StrongkvDelayOverDelta }
      - { eval_time: 21m, alertname: StrongkvPeerSlow }
      - eval_time: 29m
        alertname: StrongkvDelayOverDelta
        exp_alerts:
          - exp_labels: { severity: critical, job: strongkv, instance: a }
            exp_annotations:
              summary: "a is later than Δ, and counts as a fault. Speed it up, or raise Δ."

  - name: one slow peer is named, and no other
    interval: 1m
    input_series:
      - { series: 'strongkv_delta_seconds{job="strongkv", instance="a"}', values: "0.1x20" }
      - { series: 'strongkv_delay_seconds{job="strongkv", instance="a"}', values: "0.01x20" }
      - { series: 'strongkv_peer_delay_seconds{job="strongkv", instance="a", peer="b"}', values: "0.01x20" }
      - { series: 'strongkv_peer_delay_seconds{job="strongkv", instance="a", peer="c"}', values: "3x20" }
    alert_rule_test:
      - eval_time: 11m
        alertname: StrongkvPeerSlow
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a, peer: c }
            exp_annotations:
              summary: "a takes more than half of Δ to reach c."
      - { eval_time: 11m, alertname: StrongkvMarginThin }

  - name: a disk slows down
    interval: 1m
    input_series:
      - { series: 'strongkv_delta_seconds{job="strongkv", instance="a"}', values: "0.1x40" }
      - {
          series: 'strongkv_disk_sync_seconds_bucket{job="strongkv", instance="a", le="0.016"}',
          values: "0+100x15 1500x24",
        }
      - { series: 'strongkv_disk_sync_seconds_bucket{job="strongkv", instance="a", le="0.064"}', values: "0+100x40" }
      - { series: 'strongkv_disk_sync_seconds_bucket{job="strongkv", instance="a", le="+Inf"}', values: "0+100x40" }
    alert_rule_test:
      - { eval_time: 15m, alertname: StrongkvDiskSlow }
      - eval_time: 30m
        alertname: StrongkvDiskSlow
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a }
            exp_annotations:
              summary: "The disk of a takes more than a quarter of Δ to sync."

  - name: agreement goes from smooth to rough
    interval: 1m
    input_series:
      - { series: 'strongkv_view_changes_total{job="strongkv", instance="a"}', values: "0x5 1x14 2+1x20" }
      - { series: 'strongkv_lag_blocks{job="strongkv", instance="a"}', values: "2x19 500x20" }
      - { series: 'strongkv_endings_total{job="strongkv", instance="a", ending="early"}', values: "0+100x19 1900x25" }
      - { series: 'strongkv_endings_total{job="strongkv", instance="a", ending="full"}', values: "0+1x45" }
    alert_rule_test:
      - { eval_time: 19m, alertname: StrongkvSenderUnstable }
      - { eval_time: 19m, alertname: StrongkvLagging }
      - { eval_time: 19m, alertname: StrongkvSlowEndings }
      - eval_time: 31m
        alertname: StrongkvSenderUnstable
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a }
            exp_annotations:
              summary: "a sees the sender change again and again. Compare the delay with Δ."
      - eval_time: 31m
        alertname: StrongkvLagging
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a }
            exp_annotations:
              summary: "a stays far behind the log. Look at its disk and processor."
      - eval_time: 42m
        alertname: StrongkvSlowEndings
        exp_alerts:
          - exp_labels: { severity: info, job: strongkv, instance: a }
            exp_annotations:
              summary: "Most blocks at a run all phases, so writes wait for Δ."

  - name: a member is overloaded, while an observer refuses as it should
    interval: 1m
    input_series:
      - { series: 'strongkv_is_member{job="strongkv", instance="a"}', values: "1x20" }
      - { series: 'strongkv_is_member{job="strongkv", instance="b"}', values: "0x20" }
      - { series: 'strongkv_refusals_total{job="strongkv", instance="a", reason="busy"}', values: "0+600x20" }
      - { series: 'strongkv_refusals_total{job="strongkv", instance="a", reason="needs_order"}', values: "0+600x20" }
      - { series: 'strongkv_refusals_total{job="strongkv", instance="b", reason="busy"}', values: "0+600x20" }
    alert_rule_test:
      - eval_time: 15m
        alertname: StrongkvRefusingRequests
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a, reason: busy }
            exp_annotations:
              summary: "a is given more requests than it has room for."

  - name: evidence fires at once
    interval: 1m
    input_series:
      - { series: 'strongkv_evidence{job="strongkv", instance="a", accused="b"}', values: "0 0 1" }
    alert_rule_test:
      - { eval_time: 1m, alertname: StrongkvEvidence }
      - eval_time: 2m
        alertname: StrongkvEvidence
        exp_alerts:
          - exp_labels: { severity: critical, job: strongkv, instance: a, accused: b }
            exp_annotations:
              summary: 'a claims proof that b lied. Run "strongkv evidence".'

  - name: damage fires for an hour, whether found before the first scrape or later
    interval: 1m
    input_series:
      - { series: 'process_start_time_seconds{job="strongkv", instance="a"}', values: "0x160" }
      - { series: 'strongkv_repairs_total{job="strongkv", instance="a"}', values: "1x160" }
      - { series: 'strongkv_lost_snapshots_total{job="strongkv", instance="a"}', values: "0x79 1x80" }
    alert_rule_test:
      - eval_time: 1m
        alertname: StrongkvDamageFound
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a }
            exp_annotations:
              summary: "a found damage in its data. It repairs that itself, but check its disk."
      - { eval_time: 70m, alertname: StrongkvDamageFound }
      - eval_time: 85m
        alertname: StrongkvDamageFound
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a }
            exp_annotations:
              summary: "a found damage in its data. It repairs that itself, but check its disk."
      - { eval_time: 150m, alertname: StrongkvDamageFound }

  - name: clients pile up
    interval: 1m
    input_series:
      - { series: 'strongkv_max_client_connections{job="strongkv", instance="a"}', values: "500x20" }
      - { series: 'strongkv_client_connections{job="strongkv", instance="a"}', values: "390x9 410x9" }
    alert_rule_test:
      - { eval_time: 9m, alertname: StrongkvConnectionsNearLimit }
      - eval_time: 16m
        alertname: StrongkvConnectionsNearLimit
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a }
            exp_annotations:
              summary: "a has little room for more clients. Share clients, or raise its limit on open files."

  - name: the store fills
    interval: 1m
    input_series:
      - { series: 'strongkv_quota_bytes{job="strongkv", instance="a"}', values: "1000x30" }
      - { series: 'strongkv_store_bytes{job="strongkv", instance="a"}', values: "700x9 850x9 995x9" }
    alert_rule_test:
      - { eval_time: 9m, alertname: StrongkvQuotaNear }
      - eval_time: 16m
        alertname: StrongkvQuotaNear
        exp_alerts:
          - exp_labels: { severity: warning, job: strongkv, instance: a }
            exp_annotations:
              summary: "The store at a is over 80% of its quota. Delete and compact, or raise it."
      - { eval_time: 16m, alertname: StrongkvQuotaReached }
      - eval_time: 22m
        alertname: StrongkvQuotaReached
        exp_alerts:
          - exp_labels: { severity: critical, job: strongkv, instance: a }
            exp_annotations:
              summary: "The store at a is at its quota, past which puts are refused."
