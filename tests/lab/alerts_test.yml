rule_files: [../../packaging/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="savi",instance="a"}', values: 1x40 0x10}
      - {series: 'savi_build_info{job="savi",instance="a",version="1"}', values: 1x40}
      - {series: 'savi_dropped_packets_total{instance="a",port="once",reason="rogue_router"}', values: _x5 1x45}
      - {series: 'savi_dropped_packets_total{instance="a",port="steady",reason="arp_sender"}', values: 0+60x50}
      - {series: 'savi_port_bindings{instance="a",port="full"}', values: 250x50}
      - {series: 'savi_port_bindings_limit{instance="a",port="full"}', values: 256x50}
      - {series: 'savi_dropped_packets_total{instance="a",port="vnet7",reason="rogue_dhcp_server"}', values: 0+60x50}
      - {series: 'savi_port_guest_info{instance="a",port="vnet7",guest="web",guest_id="1"}', values: 1x50}
    promql_expr_test:
      - expr: count by (alertname, port, guest) (ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="SaviRogueServerOrRouter",port="once"}', value: 1}
          - {labels: '{alertname="SaviRogueServerOrRouter",port="vnet7",guest="web"}', value: 1}
      - expr: count by (alertname, port, guest) (ALERTS{alertstate="firing"})
        eval_time: 45m
        exp_samples:
          - {labels: '{alertname="SaviDown"}', value: 1}
          - {labels: '{alertname="SaviPortDropping",port="steady"}', value: 1}
          - {labels: '{alertname="SaviPortNearlyFull",port="full"}', value: 1}
          - {labels: '{alertname="SaviRogueServerOrRouter",port="vnet7",guest="web"}', value: 1}
          - {labels: '{alertname="SaviPortDropping",port="vnet7",guest="web"}', value: 1}
  - interval: 1m
    input_series:
      - {series: 'savi_cluster_connected{instance="cut"}', values: 0x20}
      - {series: 'savi_cluster_lag_seconds{instance="cut"}', values: 0+60x20}
      - {series: 'savi_cluster_connected{instance="slow"}', values: 1x20}
      - {series: 'savi_cluster_lag_seconds{instance="slow"}', values: 30x20}
      - {series: 'savi_cluster_conflicts_total{instance="slow",outcome="won"}', values: 0x5 1x15}
      - {series: 'savi_cluster_conflicts_total{instance="loser",outcome="lost"}', values: 0x5 1x15}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="SaviClusterDisconnected",instance="cut"}', value: 1}
          - {labels: '{alertname="SaviClusterLagging",instance="slow"}', value: 1}
          - {labels: '{alertname="SaviClusterConflict",instance="loser"}', value: 1}
