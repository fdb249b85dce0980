# A pod for the runbook's commands, which stays while the services are stopped. Its volume keeps backups.
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: tools}
spec:
  serviceName: tools
  selector: {matchLabels: {app: tools}}
  template:
    metadata: {labels: {app: tools}}
    spec:
      securityContext: {fsGroup: 10001}
      terminationGracePeriodSeconds: 1
      containers:
        - name: gridclear
          command: [sleep, infinity]
          volumeMounts: [{name: backups, mountPath: /data}]
  volumeClaimTemplates:
    - metadata: {name: backups}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 20Gi}}}
