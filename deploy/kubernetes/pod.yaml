# A patch for every pod.
apiVersion: apps/v1
kind: Deployment
metadata: {name: any}
spec:
  template:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: gridclear
          image: gridclear
          envFrom:
            - configMapRef: {name: gridclear}
            - secretRef: {name: gridclear}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
            - {name: certificates, mountPath: /etc/gridclear, readOnly: true}
      volumes:
        - {name: scratch, emptyDir: {}}
        - {name: certificates, secret: {secretName: gridclear-certificates}}
