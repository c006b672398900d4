# Four replicas on one machine, to try things out. README.md has the steps that form the cluster.
x-strongkv: &strongkv
  image: strongkv:0.1.0
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  ulimits: { nofile: 65536 }

x-replica: &replica
  <<: *strongkv
  restart: unless-stopped
  # Passes a stop on to the shell, while it waits for the cluster file.
  init: true
  entrypoint: [sh, -c]
  command:
    - >-
      strongkv member enrol --data /var/lib/strongkv --cluster /etc/strongkv/cluster.json &&
      exec strongkv replica --data /var/lib/strongkv --listen 0.0.0.0:7400
  healthcheck:
    test:
      - CMD
      - node
      - -e
      - >-
        https.get('https://127.0.0.1:7400/readyz', { rejectUnauthorized: false },
        ({ statusCode }) => process.exit(statusCode === 200 ? 0 : 1))
    interval: 10s
    timeout: 5s

services:
  kv0:
    <<: *replica
    volumes: ["kv0:/var/lib/strongkv", "cluster:/etc/strongkv:ro"]
  kv1:
    <<: *replica
    volumes: ["kv1:/var/lib/strongkv", "cluster:/etc/strongkv:ro"]
  kv2:
    <<: *replica
    volumes: ["kv2:/var/lib/strongkv", "cluster:/etc/strongkv:ro"]
  kv3:
    <<: *replica
    volumes: ["kv3:/var/lib/strongkv", "cluster:/etc/strongkv:ro"]

  # Any command, as the admin: docker compose run --rm admin status
  admin:
    <<: *strongkv
    profiles: [admin]
    command: [status]
    environment:
      STRONGKV_CLUSTER: /etc/strongkv/cluster.json
      STRONGKV_KEY: /var/lib/strongkv/admin.key
    volumes: ["admin:/var/lib/strongkv", "cluster:/etc/strongkv"]

  # Holds the network of the gateway and the application, as Kubernetes does for a pod. A container's network ends with
  # it, so if either of them held it, a restart would leave the other cut off.
  app-network:
    <<: *strongkv
    profiles: [app]
    restart: unless-stopped
    init: true
    entrypoint: [sleep, infinity]

  # etcd's API, on a loopback that only the application shares.
  gateway:
    <<: *strongkv
    profiles: [app]
    restart: unless-stopped
    network_mode: service:app-network
    command: [gateway, --listen, "127.0.0.1:2379"]
    environment:
      STRONGKV_CLUSTER: /etc/strongkv/cluster.json
      STRONGKV_KEY: /var/lib/strongkv/app.key
    volumes: ["gateway:/var/lib/strongkv", "cluster:/etc/strongkv:ro"]
  app:
    image: ${APP_IMAGE:-your-application}
    profiles: [app]
    network_mode: service:app-network
    depends_on: [gateway]
    environment:
      ETCD_ENDPOINTS: 127.0.0.1:2379

volumes:
  kv0:
  kv1:
  kv2:
  kv3:
  cluster:
  admin:
  gateway:
