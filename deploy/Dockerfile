# From the repository's root: docker build -f deploy/Dockerfile -t strongkv:0.1.0 .
FROM node:24-bookworm-slim AS build
WORKDIR /src
COPY . .
RUN npm ci --ignore-scripts && npm run build && npm pack --ignore-scripts
# What a release holds, with its dependencies as the lock file has them.
WORKDIR /opt/strongkv
RUN tar -xzf /src/strongkv-*.tgz --strip-components=1 && cp /src/package-lock.json . \
  && npm ci --omit=dev --ignore-scripts

FROM node:24-bookworm-slim
COPY --from=build /opt/strongkv /opt/strongkv
# A new volume takes its owner and mode from the directory that it covers.
RUN ln -s /opt/strongkv/bin/strongkv.js /usr/local/bin/strongkv \
  && install -d -o 10001 -g 10001 -m 0700 /var/lib/strongkv \
  && install -d -o 10001 -g 10001 /etc/strongkv
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
VOLUME /var/lib/strongkv
EXPOSE 7400
ENTRYPOINT ["strongkv"]
CMD ["replica", "--data", "/var/lib/strongkv", "--listen", "0.0.0.0:7400"]
