// Sends back what it receives, as the far end of a round trip between two processes.
import { createServer } from 'node:net';

const [host, port] = (process.argv[2] ?? '').split(':');
createServer({ noDelay: true }, (socket) => socket.on('error', () => {}).pipe(socket)).listen(Number(port), host);
