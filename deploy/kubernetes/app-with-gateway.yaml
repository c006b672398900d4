# An application that speaks etcd's API, with the gateway beside it. Only this pod reaches the gateway's loopback.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: app }
  template:
    metadata:
      labels: { app.kubernetes.io/name: app }
    spec:
      securityContext:
        fsGroup: 10001
      initContainers:
        - name: gateway
          image: strongkv:0.1.0
          # This makes it a sidecar, which starts before the application and stops after it.
          restartPolicy: Always
          args: [gateway, --listen, "127.0.0.1:2379"]
          env:
            - { name: STRONGKV_CLUSTER, value: /etc/strongkv/cluster.json }
            - { name: STRONGKV_KEY, value: /run/strongkv/app.key }
          # The kubelet cannot reach loopback, so the probe runs inside.
          startupProbe:
            exec:
              command: [node, -e, "net.connect(2379, '127.0.0.1', () => process.exit(0))"]
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 60
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
          volumeMounts:
            - { name: cluster, mountPath: /etc/strongkv, readOnly: true }
            - { name: key, mountPath: /run/strongkv, readOnly: true }
      containers:
        - name: app
          image: your-application
          env:
            - { name: ETCD_ENDPOINTS, value: "127.0.0.1:2379" }
      volumes:
        - name: cluster
          configMap: { name: strongkv-cluster }
        - name: key
          # 288 is 0440.
          secret: { secretName: strongkv-app, defaultMode: 288 }
