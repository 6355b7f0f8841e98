# For `promtool test rules`: the rules whose expressions are more than a comparison.
rule_files: [../../deploy/alerts.yaml]
tests:
  - name: a late queue alerts once for a group, unless it is paused
    interval: 1m
    input_series:
      - { series: 'shuntd_queue_oldest_seconds{job="j",instance="a",db="0",queue="late"}', values: 0+60x10 }
      - { series: 'shuntd_queue_oldest_seconds{job="j",instance="b",db="0",queue="late"}', values: 0+60x10 }
      - { series: 'shuntd_queue_paused{job="j",instance="a",db="0",queue="late"}', values: 0x10 }
      - { series: 'shuntd_queue_oldest_seconds{job="j",instance="a",db="0",queue="held"}', values: 0+60x10 }
      - { series: 'shuntd_queue_paused{job="j",instance="a",db="0",queue="held"}', values: 1x10 }
    alert_rule_test:
      - { alertname: ShuntdQueueLate, eval_time: 5m }
      - alertname: ShuntdQueueLate
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, job: j, db: "0", queue: late }
            exp_annotations: { summary: The oldest job in late has waited 10m 0s. }

  - name: only the leader's queues count, since a follower's may be old or processing lists
    interval: 1m
    input_series:
      - { series: 'shuntd_group_leads{job="j",instance="a"}', values: 1x40 }
      - { series: 'shuntd_queue_oldest_seconds{job="j",instance="a",db="0",queue="q"}', values: 600x40 }
      - { series: 'shuntd_queue_paused{job="j",instance="a",db="0",queue="q"}', values: 0x40 }
      - { series: 'shuntd_group_leads{job="j",instance="b"}', values: 0x40 }
      - { series: 'shuntd_queue_oldest_seconds{job="j",instance="b",db="0",queue="q"}', values: 900x40 }
      - { series: 'shuntd_queue_paused{job="j",instance="b",db="0",queue="q"}', values: 1x40 }
      - { series: 'shuntd_queue_oldest_seconds{job="j",instance="b",db="0",queue="busy"}', values: 900x40 }
    alert_rule_test:
      - { alertname: ShuntdQueuePaused, eval_time: 40m }
      - alertname: ShuntdQueueLate
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical, job: j, db: "0", queue: q }
            exp_annotations: { summary: The oldest job in q has waited 10m 0s. }

  - name: new dead jobs alert, and old ones do not
    interval: 1m
    input_series:
      - { series: 'shuntd_queue_jobs{job="j",db="0",queue="q",state="dead"}', values: 19x20 22x20 }
      - { series: 'shuntd_queue_jobs{job="j",db="0",queue="q",state="ready"}', values: 0+5x40 }
    alert_rule_test:
      - { alertname: ShuntdJobsDying, eval_time: 20m }
      - alertname: ShuntdJobsDying
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, db: "0", queue: q }
            exp_annotations: { summary: q has 3 more dead jobs than 15 minutes ago. }
      - { alertname: ShuntdJobsDying, eval_time: 40m }

  - name: memory is high only against a limit
    interval: 1m
    input_series:
      - { series: 'shuntd_memory_used_bytes{instance="limited"}', values: 90x10 }
      - { series: 'shuntd_memory_max_bytes{instance="limited"}', values: 100x10 }
      - { series: 'shuntd_memory_used_bytes{instance="free"}', values: 90x10 }
      - { series: 'shuntd_memory_max_bytes{instance="free"}', values: 0x10 }
    alert_rule_test:
      - alertname: ShuntdMemoryHigh
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, instance: limited }
            exp_annotations: { summary: limited uses 90% of maxmemory. }

  - name: a member that is cut off is down, and its own view does not count
    interval: 1m
    input_series:
      - { series: 'shuntd_group_available{job="j",instance="a"}', values: 1x5 }
      - { series: 'shuntd_group_member_up{job="j",instance="a",member="a"}', values: 1x5 }
      - { series: 'shuntd_group_member_up{job="j",instance="a",member="c"}', values: 0x5 }
      - { series: 'shuntd_group_available{job="j",instance="c"}', values: 0x5 }
      - { series: 'shuntd_group_member_up{job="j",instance="c",member="a"}', values: 0x5 }
    alert_rule_test:
      - { alertname: ShuntdNoLeader, eval_time: 5m }
      - alertname: ShuntdMemberDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, member: c }
            exp_annotations: { summary: The group does not hear from c. }
