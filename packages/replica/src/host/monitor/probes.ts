// /healthz, /readyz and /metrics.
import type { RequestListener, ServerResponse } from 'node:http';
import { messageOf } from '@strongkv/wire';
import { Registry } from 'prom-client';

export interface ProbeSource {
  /** Why the replica cannot serve now, if it cannot. */
  obstacle(): string | undefined;
  /** Those that it sees in itself and in its peers, whether or not it can serve. */
  faults(): string[];
  metrics(): Promise<string>;
}

export function serveProbes(source: ProbeSource): RequestListener {
  return (request, response) => {
    const [path, query] = request.url?.split('?') ?? [];
    switch (path) {
      case '/healthz':
        return answer(response, 200, 'ok\n');
      case '/readyz': {
        const obstacle = source.obstacle();
        const faults = new URLSearchParams(query).has('verbose') ? source.faults() : [];
        return answer(response, obstacle ? 503 : 200, `${[obstacle ?? 'ok', ...faults].join('\n')}\n`);
      }
      case '/metrics':
        source.metrics().then(
          (text) => answer(response, 200, text, Registry.PROMETHEUS_CONTENT_TYPE),
          (error) => answer(response, 500, `${messageOf(error)}\n`),
        );
        return;
      default:
        return answer(response, 404, 'This is a strongkv replica. It serves /healthz, /readyz and /metrics.\n');
    }
  };
}

function answer(response: ServerResponse, status: number, body: string, type = 'text/plain; charset=utf-8'): void {
  response.writeHead(status, { 'content-type': type }).end(body);
}
