rule_files: [../../../examples/monitoring/alerts.yaml]
tests:
  - name: all is well, whatever a standby believes
    interval: 1m
    input_series:
      - {series: 'up{job="mpte", instance="a"}', values: 1+0x20}
      - {series: 'mpte_ready{job="mpte", instance="a"}', values: 1+0x20}
      - {series: 'mpte_controllers{job="mpte", instance="a", state="absent"}', values: 0+0x20}
      - {series: 'mpte_tunnels{job="mpte", instance="a", state="down"}', values: 0+0x20}
      - {series: 'mpte_tunnels{job="mpte", instance="a", state="degraded"}', values: 0+0x20}
      - {series: 'mpte_rollbacks_total{job="mpte", instance="a"}', values: 3+0x20}
      - {series: 'mpte_peer_up{job="mpte", instance="a"}', values: 1+0x20}
      - {series: 'mpte_link_utilization_ratio{job="mpte", instance="a"}', values: 0.9+0x20}
      - {series: 'mpte_silent_links{job="mpte", instance="a"}', values: 0+0x20}
      - {series: 'mpte_agent_drops_total{job="mpte", instance="a"}', values: 7+0x20}
      - {series: 'mpte_api_refused_total{job="mpte", instance="a"}', values: 7+0x20}
      - {series: 'mpte_leader{job="mpte", instance="a"}', values: 1+0x20}
      - {series: 'mpte_leader{job="mpte", instance="standby"}', values: 0+0x20}
      - {series: 'mpte_tunnels{job="mpte", instance="standby", state="down"}', values: 1+0x20}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 20m, exp_samples: []}
  - name: everything is wrong
    interval: 1m
    input_series:
      - {series: 'up{job="mpte", instance="a"}', values: 0+0x20}
      - {series: 'mpte_ready{job="mpte", instance="a"}', values: 0+0x20}
      - {series: 'mpte_controllers{job="mpte", instance="a", state="absent"}', values: 1+0x20}
      - {series: 'mpte_tunnels{job="mpte", instance="a", state="down"}', values: 1+0x20}
      - {series: 'mpte_tunnels{job="mpte", instance="a", state="degraded"}', values: 1+0x20}
      - {series: 'mpte_rollbacks_total{job="mpte", instance="a"}', values: 0+1x20}
      - {series: 'mpte_peer_up{job="mpte", instance="a"}', values: 0+0x20}
      - {series: 'mpte_link_utilization_ratio{job="mpte", instance="a"}', values: 0.95+0x20}
      - {series: 'mpte_silent_links{job="mpte", instance="a"}', values: 1+0x20}
      - {series: 'mpte_agent_drops_total{job="mpte", instance="a"}', values: 0+600x20}
      - {series: 'mpte_api_refused_total{job="mpte", instance="a"}', values: 0+600x20}
      - {series: 'mpte_leader{job="mpte", instance="a"}', values: 1+0x20}
      - {series: 'mpte_leader{job="mpte-elsewhere", instance="b"}', values: 0+0x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="MPTEProcessDown"}', value: 1}
          - {labels: '{alertname="MPTENotReady"}', value: 1}
          - {labels: '{alertname="MPTENoLeader"}', value: 1}
          - {labels: '{alertname="MPTEControllerAbsent"}', value: 1}
          - {labels: '{alertname="MPTETunnelsDown"}', value: 1}
          - {labels: '{alertname="MPTETunnelsNotAsApplied"}', value: 1}
          - {labels: '{alertname="MPTERollbacks"}', value: 1}
          - {labels: '{alertname="MPTEPeerDown"}', value: 1}
          - {labels: '{alertname="MPTELinkNearlyFull"}', value: 1}
          - {labels: '{alertname="MPTESilentLinkFailure"}', value: 1}
          - {labels: '{alertname="MPTEAgentDrops"}', value: 1}
          - {labels: '{alertname="MPTERequestsRefused"}', value: 1}
