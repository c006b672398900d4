# Four replicas, of which one may fail. ../README.md has the steps that form the cluster.
apiVersion: v1
kind: Service
metadata:
  name: strongkv
  labels: { app.kubernetes.io/name: strongkv }
spec:
  # Clients talk to every replica, so each has a name, and there is nothing to balance.
  clusterIP: None
  # A replica is ready only once it has found its peers.
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: strongkv }
  ports:
    - { name: strongkv, port: 7400 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: strongkv
spec:
  # At most t.
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: strongkv }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: strongkv
spec:
  serviceName: strongkv
  replicas: 4
  # The first is not ready without the others. Updates still go one at a time.
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels: { app.kubernetes.io/name: strongkv }
  template:
    metadata:
      labels: { app.kubernetes.io/name: strongkv }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app.kubernetes.io/name: strongkv }
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: strongkv }
      initContainers:
        # A replica's key is made on its volume and is in no Secret, so it cannot outlive the votes that it signed.
        # An empty volume gets a new key, and waits here until the cluster file lists it.
        - name: enrol
          image: strongkv:0.1.0
          args: [member, enrol, --data, /var/lib/strongkv, --cluster, /etc/strongkv/cluster.json]
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          # No limit on the processor: a throttled replica is a late one.
          resources: &resources
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 2Gi }
          volumeMounts:
            - { name: data, mountPath: /var/lib/strongkv }
            - { name: cluster, mountPath: /etc/strongkv, readOnly: true }
      containers:
        - name: replica
          image: strongkv:0.1.0
          args: [replica, --data, /var/lib/strongkv, --listen, "0.0.0.0:7400"]
          ports:
            - { name: strongkv, containerPort: 7400 }
          startupProbe:
            httpGet: { scheme: HTTPS, port: strongkv, path: /healthz }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { scheme: HTTPS, port: strongkv, path: /healthz }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { scheme: HTTPS, port: strongkv, path: /readyz }
            periodSeconds: 5
            timeoutSeconds: 5
          securityContext: *confined
          resources: *resources
          volumeMounts:
            - { name: data, mountPath: /var/lib/strongkv }
      volumes:
        - name: cluster
          # It is made later, from the keys of these pods.
          configMap: { name: strongkv-cluster, optional: true }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 20Gi }
