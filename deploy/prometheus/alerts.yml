# Each runbook_url is relative to the repository. Prefix it with the address of your copy.
groups:
  - name: online-submod
    rules:
      - alert: OnlineSubmodDown
        expr: up{job="online-submod"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus cannot reach {{ $labels.instance }}"
          runbook_url: docs/reference/runbooks.md#onlinesubmoddown

      # A pod that is gone leaves service discovery, and takes its `up` series with it.
      - alert: OnlineSubmodVanished
        expr: |
          absent(up{job="online-submod"})
          or count by (job) (up{job="online-submod"})
            < quantile_over_time(0.75, count by (job) (up{job="online-submod"})[1h:1m])
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus finds no daemon, or fewer than in the last hour"
          runbook_url: docs/reference/runbooks.md#onlinesubmodvanished

      - alert: OnlineSubmodNotReady
        expr: online_submod_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is running but not ready"
          runbook_url: docs/reference/runbooks.md#onlinesubmodnotready

      - alert: OnlineSubmodLagGrowing
        expr: online_submod_lag_records > 10000 and deriv(online_submod_lag_records[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Partition {{ $labels.partition }} is falling further behind"
          runbook_url: docs/reference/runbooks.md#onlinesubmodlaggrowing

      - alert: OnlineSubmodSlowDecisions
        expr: |
          histogram_quantile(0.99,
            sum by (job, feed, le) (rate(online_submod_end_to_end_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The p99 of feed {{ $labels.feed }} is above a second"
          runbook_url: docs/reference/runbooks.md#onlinesubmodslowdecisions

      # Written with `unless`, so that it also fires for a feed that has had no event accepted.
      - alert: OnlineSubmodManyRefusals
        expr: |
          sum by (job, feed) (rate(online_submod_refusals_total[5m])) > 0
          unless 19 * sum by (job, feed) (rate(online_submod_refusals_total[5m]))
            <= sum by (job, feed) (rate(online_submod_events_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of the events of feed {{ $labels.feed }} are refused"
          runbook_url: docs/reference/runbooks.md#onlinesubmodmanyrefusals

      - alert: OnlineSubmodCommitsFailing
        expr: increase(online_submod_commit_failures_total[2m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} keeps failing to commit"
          runbook_url: docs/reference/runbooks.md#onlinesubmodcommitsfailing

      # A counter that is born at 1 shows no increase, so a new series counts too.
      - alert: OnlineSubmodRecordSetAside
        expr: |
          sum by (job, feed) (
            increase(online_submod_refusals_total{code="internal_error"}[15m]) > 0
            or online_submod_refusals_total{code="internal_error"}
              unless online_submod_refusals_total offset 15m)
        labels: {severity: warning}
        annotations:
          summary: "A record of feed {{ $labels.feed }} tripped a bug"
          runbook_url: docs/reference/runbooks.md#onlinesubmodrecordsetaside

      - alert: OnlineSubmodBackPressure
        expr: |
          sum by (job, instance) (rate(online_submod_http_requests_total{status="429"}[2m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps answering 429"
          runbook_url: docs/reference/runbooks.md#onlinesubmodbackpressure

      # Beside a private feed, other state may fill only three quarters of the limit.
      - alert: OnlineSubmodMemoryNearlyFull
        expr: |
          online_submod_memory_counted_bytes / online_submod_memory_limit_bytes > 0.9
          or online_submod_memory_counted_bytes / online_submod_memory_limit_bytes > 0.9 * 0.75
            and on (job, instance) online_submod_privacy_epsilon_budget
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The state of {{ $labels.instance }} is near --max-memory-bytes"
          runbook_url: docs/reference/runbooks.md#onlinesubmodmemorynearlyfull

      - alert: OnlineSubmodReplicaStale
        expr: max by (job, instance) (online_submod_replica_lag_seconds) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Replica {{ $labels.instance }} is over a minute behind"
          runbook_url: docs/reference/runbooks.md#onlinesubmodreplicastale

      - alert: OnlineSubmodCatalogEmpty
        expr: |
          max by (job, feed) (online_submod_catalog_items) == 0
          and max by (job, feed) (max_over_time(online_submod_catalog_items[1h])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} has lost all its items"
          runbook_url: docs/reference/runbooks.md#onlinesubmodcatalogempty

      # With few jobs or sparse likes, hindsight wins a little by luck.
      - alert: OnlineSubmodScheduleRegret
        expr: |
          max by (job, feed) (online_submod_schedule_regret) > 0.02
          and sum by (job, feed) (increase(online_submod_events_total{type="feedback"}[1d])) >= 1000
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The schedule of feed {{ $labels.feed }} earns under 63% of what a rival list would have"
          runbook_url: docs/reference/runbooks.md#onlinesubmodscheduleregret

      # A new feed is given a day to gather feedback.
      - alert: OnlineSubmodPrivateScheduleMostlyNoise
        expr: max by (job, feed) (avg_over_time(online_submod_privacy_noise_share[6h])) > 0.5
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: "Feedback decides under half of the private schedule of feed {{ $labels.feed }}"
          runbook_url: docs/reference/runbooks.md#onlinesubmodprivateschedulemostlynoise

      - alert: OnlineSubmodPrivacyOverspent
        expr: |
          max by (job, feed) (
            online_submod_privacy_epsilon_spent > 1.000001 * online_submod_privacy_epsilon_budget)
        labels: {severity: warning}
        annotations:
          summary: "Feed {{ $labels.feed }} has spent more epsilon than it now allows"
          runbook_url: docs/reference/runbooks.md#onlinesubmodprivacyoverspent

      - alert: OnlineSubmodFollowerDown
        expr: up{job="online-submod-follow"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus cannot reach the follower {{ $labels.instance }}"
          runbook_url: docs/reference/runbooks.md#onlinesubmodfollowerdown

      # A follower that waits for a registry fetches nothing, so its lag may stay small and level.
      - alert: OnlineSubmodFollowerBehind
        expr: |
          online_submod_follow_lag_records > 10000
            and deriv(online_submod_follow_lag_records[5m]) >= 0
          or online_submod_follow_lag_records > 0
            and rate(online_submod_follow_records_total[2m]) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The follower of {{ $labels.topic }} is behind in partition {{ $labels.partition }}"
          runbook_url: docs/reference/runbooks.md#onlinesubmodfollowerbehind

      # The wait outlasts the range, so one bad record on a quiet topic is not enough.
      - alert: OnlineSubmodFollowerOnlyRefusing
        expr: |
          sum by (job, topic, feed) (rate(online_submod_follow_refusals_total[10m])) > 0
          unless sum by (job, topic, feed) (rate(online_submod_follow_events_total[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The follower of {{ $labels.topic }} refuses every record"
          runbook_url: docs/reference/runbooks.md#onlinesubmodfolloweronlyrefusing
