# Prometheus alert rules for servers that are scraped as the job "shuntd". A group's queues are read
# from whichever member leads, so those alerts are by job: give each group or single server its own,
# and widen the match in ShuntdDown. The five minutes in ShuntdQueueLate are the figure to tune.
groups:
  - name: shuntd-queues
    rules:
      - alert: ShuntdQueueLate
        expr: >-
          max by (job, db, queue) (
            shuntd_queue_oldest_seconds > 300
            unless shuntd_queue_paused == 1
            unless on (job, instance) shuntd_group_leads == 0
          )
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The oldest job in {{ $labels.queue }} has waited {{ $value | humanizeDuration }}.
      - alert: ShuntdQueuePaused
        expr: >-
          max by (job, db, queue) (
            shuntd_queue_paused == 1
            unless on (job, instance) shuntd_group_leads == 0
          )
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.queue }} has been paused for half an hour."
      - alert: ShuntdJobsDying
        expr: >-
          max by (job, db, queue) (
            shuntd_queue_jobs{state="dead"} - min_over_time(shuntd_queue_jobs{state="dead"}[15m])
            unless on (job, instance) shuntd_group_leads == 0
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.queue }} has {{ $value }} more dead jobs than 15 minutes ago."
      - alert: ShuntdQueuesLeftOut
        expr: max by (job) (shuntd_queues_left_out unless on (job, instance) shuntd_group_leads == 0) > 0
        for: 30m
        labels: { severity: info }
        annotations:
          summary: "{{ $value }} queues have no metrics, and so no alerts. Raise http-max-queues."

  - name: shuntd-server
    rules:
      - alert: ShuntdDown
        expr: up{job="shuntd"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: ShuntdLoading
        expr: shuntd_loading == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has been loading for ten minutes."
      - alert: ShuntdOutOfMemory
        expr: max_over_time(shuntd_out_of_memory[2m]) == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is at maxmemory, and refuses new jobs."
      - alert: ShuntdMemoryHigh
        expr: shuntd_memory_used_bytes / (shuntd_memory_max_bytes > 0) > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of maxmemory."
      - alert: ShuntdDiskRefusesWrites
        expr: max_over_time(shuntd_log_failing[2m]) == 1
        labels: { severity: critical }
        annotations:
          summary: The disk of {{ $labels.instance }} is full or failing.
      - alert: ShuntdCheckpointFailing
        expr: shuntd_checkpoint_failing == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot write a checkpoint, so its log keeps growing."
      - alert: ShuntdScriptBusy
        expr: shuntd_script_busy == 1
        labels: { severity: critical }
        annotations:
          summary: A script blocks every client of {{ $labels.instance }}.
      - alert: ShuntdRefusesConnections
        expr: increase(shuntd_rejected_connections_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} turns clients away, by maxclients or protected mode."

  - name: shuntd-group
    rules:
      - alert: ShuntdNoLeader
        expr: max by (job) (shuntd_group_available) == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: The group has no leader, and refuses every command.
      - alert: ShuntdMemberDown
        expr: min by (job, member) (shuntd_group_member_up and on (instance) shuntd_group_available == 1) == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: The group does not hear from {{ $labels.member }}.
      - alert: ShuntdMemberBehind
        expr: max by (job, member) (shuntd_group_member_lag_entries and shuntd_group_member_up == 1) > 10000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.member }} is {{ $value }} entries behind its group."
      - alert: ShuntdFrequentElections
        expr: max by (job) (changes(shuntd_group_term[15m])) > 3
        labels: { severity: warning }
        annotations:
          summary: The group has held {{ $value }} elections in 15 minutes.
