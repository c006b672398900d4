// A password, typed or piped. It is never an argument, which every user of the machine could see.
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { decodeText } from '@strongkv/wire';
import { UsageError } from '../process/failure.js';
import { readAll, STDIN } from './input.js';

const INPUT_LIMIT = { name: 'for a password', bytes: 64 * 1024 };

export async function readPassword({ twice }: { readonly twice: boolean }): Promise<string> {
  const password = await (process.stdin.isTTY ? ask(twice) : readPiped());
  if (password === '') throw new UsageError('the password is empty: type it, or pipe it in');
  return password;
}

async function readPiped(): Promise<string> {
  const text = decodeText(await readAll(STDIN, INPUT_LIMIT), 'standard input').replace(/[\r\n]+$/, '');
  if (/\p{Cc}/u.test(text)) throw new UsageError('standard input must hold the password alone, on one line');
  return text;
}

async function ask(twice: boolean): Promise<string> {
  const noEcho = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: noEcho, terminal: true, historySize: 0 });
  terminal.on('SIGINT', () => process.kill(process.pid, 'SIGINT'));
  const lines = terminal[Symbol.asyncIterator]();
  const prompt = async (question: string): Promise<string> => {
    process.stderr.write(question);
    const { value = '' } = await lines.next();
    process.stderr.write('\n');
    return value;
  };
  try {
    const password = await prompt('Password: ');
    if (twice && password !== (await prompt('Once more: '))) throw new UsageError('the two differ: try again');
    return password;
  } finally {
    terminal.close();
  }
}
