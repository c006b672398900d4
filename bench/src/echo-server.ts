// A TCP echo server, which the `floor` suite starts to time a round trip between two processes.
import { createServer } from 'node:net';

const [host, port] = (process.argv[2] ?? '').split(':');
createServer({ noDelay: true }, (socket) => socket.on('error', () => {}).pipe(socket)).listen(Number(port), host);
