groups:
  - name: fast_cache
    rules:
      - alert: FastCacheRemoteDown
        expr: fast_cache_remote_up == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "The cache's remote cannot be reached, so reads miss and writes are lost." }
      - alert: FastCacheNoFile
        expr: fast_cache_usable == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "The shared file cannot be used. The app's log says why." }
      - alert: FastCacheNotListening
        expr: sum without (state) (fast_cache_listener_state{state=~"connecting|late"}) > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The listener hears no invalidations, so every read goes to Redis." }
      - alert: FastCacheStalls
        expr: increase(fast_cache_stalls_total[5m]) > 0
        labels: { severity: warning }
        annotations: { summary: "Writes are failing, most likely because a process has no shared file that it can use." }
      - alert: FastCacheRefusals
        expr: increase(fast_cache_refusals_total[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "Values are too large to hold. Raise size." }
      - alert: FastCacheRefreshesFailing
        expr: rate(fast_cache_refresh_failures_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Refreshes keep failing, so stale values are being served." }
      - alert: FastCacheTooSmall
        expr: >
          rate(fast_cache_misses_total[15m]) > rate(fast_cache_hits_total[15m])
          and rate(fast_cache_evictions_total[15m]) > 1
        for: 30m
        labels: { severity: info }
        annotations: { summary: "Most reads miss while entries are being evicted. Read the report's advice on size." }
