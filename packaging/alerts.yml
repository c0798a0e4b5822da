# Example alert rules for savi. They expect the scrape job to be called savi.
# An alert about a port has the label `guest`, if the port has a declared one.
groups:
  - name: savi
    rules:
      - alert: SaviDown
        expr: up{job="savi"} == 0 or (up{job="savi"} unless on (instance) savi_build_info)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "savid on {{ $labels.instance }} does not answer: its filter goes on, but new leases are not bound"

      - alert: SaviPortUnguarded
        expr: savi_faults > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has unguarded ports: see savictl status"

      - alert: SaviDatabaseFailing
        expr: savi_database_writable == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot store its bindings, and a reboot would lose them"

      - alert: SaviPortDropping
        expr: >-
          (sum by (instance, port) (rate(savi_dropped_packets_total[5m])) > 0.1) * on (instance, port) group_left (guest) savi_port_guest_info
          or on (instance, port) (sum by (instance, port) (rate(savi_dropped_packets_total[5m])) > 0.1)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ with $labels.guest }}The guest {{ . }} at {{ end }}{{ $labels.port }} on {{ $labels.instance }} spoofs or is cut off: see savictl audit"

      - alert: SaviGuestCutOff
        expr: >-
          (savi_port_cut_off == 1) * on (instance, port) group_left (guest) savi_port_guest_info
          or on (instance, port) (savi_port_cut_off == 1)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ with $labels.guest }}The guest {{ . }} at {{ end }}{{ $labels.port }} on {{ $labels.instance }} has no {{ $labels.family }} binding: savictl status has the cure"

      # A series begins with its first drop, which increase() alone would miss.
      - record: port:savi_rogue_packets:recent
        expr: >-
          increase(savi_dropped_packets_total{reason=~"rogue_.*"}[15m]) > 0
          or (savi_dropped_packets_total{reason=~"rogue_.*"} unless savi_dropped_packets_total offset 15m)

      - alert: SaviRogueServerOrRouter
        expr: >-
          port:savi_rogue_packets:recent * on (instance, port) group_left (guest) savi_port_guest_info
          or on (instance, port) port:savi_rogue_packets:recent
        labels: {severity: warning}
        annotations:
          summary: "{{ with $labels.guest }}The guest {{ . }} at {{ end }}{{ $labels.port }} on {{ $labels.instance }} is not trusted, but acts as a DHCP server or router"

      - alert: SaviPortNearlyFull
        expr: >-
          (savi_port_bindings > 0.9 * savi_port_bindings_limit) * on (instance, port) group_left (guest) savi_port_guest_info
          or on (instance, port) (savi_port_bindings > 0.9 * savi_port_bindings_limit)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ with $labels.guest }}The guest {{ . }} at {{ end }}{{ $labels.port }} on {{ $labels.instance }} is near its max_bindings"

      - alert: SaviTableNearlyFull
        expr: savi_bindings > 0.9 * savi_bindings_capacity
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is near its daemon.capacity"

      - alert: SaviBindingsLost
        expr: increase(savi_lost_total{cause=~"ring_full|map_errors|table_full"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} may have missed bindings ({{ $labels.cause }})"

      - alert: SaviClusterDisconnected
        expr: savi_cluster_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach etcd, and decides alone: see savictl cluster status"

      - alert: SaviClusterLagging
        expr: savi_cluster_lag_seconds > 10 and savi_cluster_connected == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "etcd is slow to take the claims of {{ $labels.instance }}, and a guest that moves may be cut off"

      - alert: SaviClusterConflict
        expr: increase(savi_cluster_conflicts_total{outcome="lost"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A guest on {{ $labels.instance }} has claimed what one on another host owns: see savictl cluster status"
