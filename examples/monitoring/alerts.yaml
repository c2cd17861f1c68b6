# Prometheus alerting rules. They expect the scrape jobs' names to start with "mpte".
groups:
  - name: mpte
    rules:
      - alert: MPTEProcessDown
        expr: up{job=~"mpte.*"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. With no controller, nothing reroutes a tunnel around a failure."
      - alert: MPTENotReady
        expr: mpte_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready: /readyz or `mpte doctor` says why."
      - alert: MPTENoLeader
        expr: max by (job) (mpte_leader) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No controller leads, so nothing changes: check etcd."
      - alert: MPTEControllerAbsent
        expr: max by (job) (mpte_controllers{state="absent"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A controller is absent: `mpte get peers` says which."
      # A standby does not follow rollouts, so only the leader's counts are used.
      - alert: MPTETunnelsDown
        expr: mpte_tunnels{state="down"} > 0 and on (instance) mpte_leader == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} tunnels have no working path: run `mpte doctor`."
      - alert: MPTETunnelsNotAsApplied
        expr: mpte_tunnels{state=~"failed|degraded"} > 0 and on (instance) mpte_leader == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} tunnels are {{ $labels.state }}: run `mpte doctor`."
      - alert: MPTERollbacks
        expr: increase(mpte_rollbacks_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A change was rolled back: `mpte get events` names the node."
      - alert: MPTEPeerDown
        expr: mpte_peer_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The BGP session from {{ $labels.instance }} to {{ $labels.peer }} is down."
      - alert: MPTELinkNearlyFull
        expr: mpte_link_utilization_ratio > 0.9 and on (instance) mpte_leader == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Tunnels fill {{ $value | humanizePercentage }} of {{ $labels.link }}: try `mpte reoptimize --all`."
      - alert: MPTESilentLinkFailure
        expr: mpte_silent_links > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Probes fail across {{ $value }} links that the IGP has up: `mpte get topology` says which."
      - alert: MPTEAgentDrops
        expr: sum by (instance) (rate(mpte_agent_drops_total[5m])) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The agent at {{ $labels.instance }} is dropping packets."
      - alert: MPTERequestsRefused
        expr: rate(mpte_api_refused_total[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps refusing requests: its log says from where."
