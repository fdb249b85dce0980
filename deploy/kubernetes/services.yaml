# Each service, and its disruption budget. pod.yaml and probes.yaml add what they all share.
# Replicas of prudentials share its partitions; scaling.yaml sets their number. The second of any other is a standby.
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: prudentials}
spec:
  selector: {matchLabels: {app: prudentials}}
  template:
    metadata: {labels: {app: prudentials}}
    spec: {containers: [{name: gridclear, args: [serve, prudentials]}]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: prudentials}
spec: {maxUnavailable: 1, selector: {matchLabels: {app: prudentials}}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: reallocations}
spec:
  replicas: 2
  selector: {matchLabels: {app: reallocations}}
  template:
    metadata: {labels: {app: reallocations}}
    spec: {containers: [{name: gridclear, args: [serve, reallocations]}]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: reallocations}
spec: {maxUnavailable: 1, selector: {matchLabels: {app: reallocations}}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: settlement}
spec:
  replicas: 2
  selector: {matchLabels: {app: settlement}}
  template:
    metadata: {labels: {app: settlement}}
    spec: {containers: [{name: gridclear, args: [serve, settlement]}]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: settlement}
spec: {maxUnavailable: 1, selector: {matchLabels: {app: settlement}}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: registry}
spec:
  replicas: 2
  selector: {matchLabels: {app: registry}}
  template:
    metadata: {labels: {app: registry}}
    spec: {containers: [{name: gridclear, args: [serve, registry]}]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: registry}
spec: {maxUnavailable: 1, selector: {matchLabels: {app: registry}}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: feeds}
spec:
  replicas: 2
  selector: {matchLabels: {app: feeds}}
  template:
    metadata: {labels: {app: feeds}}
    spec: {containers: [{name: gridclear, args: [serve, feeds]}]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: feeds}
spec: {maxUnavailable: 1, selector: {matchLabels: {app: feeds}}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: auction}
spec:
  replicas: 2
  selector: {matchLabels: {app: auction}}
  template:
    metadata: {labels: {app: auction}}
    spec: {containers: [{name: gridclear, args: [serve, auction]}]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: auction}
spec: {maxUnavailable: 1, selector: {matchLabels: {app: auction}}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: futures}
spec:
  replicas: 2
  selector: {matchLabels: {app: futures}}
  template:
    metadata: {labels: {app: futures}}
    spec: {containers: [{name: gridclear, args: [serve, futures]}]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: futures}
spec: {maxUnavailable: 1, selector: {matchLabels: {app: futures}}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: capacity}
spec:
  replicas: 2
  selector: {matchLabels: {app: capacity}}
  template:
    metadata: {labels: {app: capacity}}
    spec: {containers: [{name: gridclear, args: [serve, capacity]}]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: capacity}
spec: {maxUnavailable: 1, selector: {matchLabels: {app: capacity}}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: gateway}
spec:
  replicas: 2
  selector: {matchLabels: {app: gateway}}
  template:
    metadata: {labels: {app: gateway}}
    spec: {containers: [{name: gridclear, args: [serve, gateway]}]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: gateway}
spec: {maxUnavailable: 1, selector: {matchLabels: {app: gateway}}}
