// Reading the files of deploy/, and running what they would run.
import { readFileSync } from 'node:fs';
import { mkdir, symlink } from 'node:fs/promises';
import { delimiter, dirname, join } from 'node:path';
import { parse, parseAllDocuments } from 'yaml';
import { BIN, Launched, ROOT } from './processes.js';

export const DEPLOY = join(ROOT, 'deploy');

const read = (name: string): string => readFileSync(join(DEPLOY, name), 'utf8');

export const dockerfile = read('Dockerfile');
export const compose = parse(read('compose.yaml'), { merge: true });
export const manifests = (name: string) => parseAllDocuments(read(`kubernetes/${name}`)).map((each) => each.toJS());

/** The last value of a Dockerfile's instruction. */
export function instruction(name: string): string {
  return [...dockerfile.matchAll(new RegExp(`^${name} (.*)$`, 'gm'))].at(-1)?.[1] ?? '';
}

/** The words of a setting of the systemd unit. */
export function unitSetting(name: string): string[] {
  const value = new RegExp(`^${name}=(.*)$`, 'm').exec(read('strongkv.service').replaceAll('\\\n', ' '))?.[1] ?? '';
  return [...value.matchAll(/'([^']*)'|\S+/g)].map(([word, quoted]) => quoted ?? word);
}

/** What the image runs, given what a container overrides. */
export function imageCommand(entrypoint?: string[], args?: string[]): string[] {
  if (entrypoint) return [...entrypoint, ...(args ?? [])];
  return [...JSON.parse(instruction('ENTRYPOINT')), ...(args ?? JSON.parse(instruction('CMD')))];
}

/** Stands for a container or a machine. It puts paths and ports of its own in the place of the files'. */
export class Machine {
  constructor(
    private readonly root: string,
    readonly name: string,
    readonly port: number,
  ) {}

  /** Puts the command on the PATH as the image does. */
  static async install(root: string): Promise<void> {
    for (const directory of ['bin', 'etc']) await mkdir(join(root, directory));
    await symlink(BIN, join(root, 'bin/strongkv'));
  }

  get volume(): string {
    return join(this.root, this.name);
  }

  get address(): string {
    return `127.0.0.1:${this.port}`;
  }

  launch(command: readonly string[], environment: Record<string, string> = {}): Launched {
    const [program = '', ...args] = command.map((word) => this.localise(word));
    const env = Object.fromEntries(Object.entries(environment).map(([name, value]) => [name, this.localise(value)]));
    const PATH = [join(this.root, 'bin'), dirname(process.execPath), process.env.PATH].join(delimiter);
    return new Launched(program, args, { env: { ...env, PATH } });
  }

  private localise(text: string): string {
    return text
      .replaceAll('0.0.0.0', '127.0.0.1')
      .replace(/\b(7400|2379)\b/g, String(this.port))
      .replace(/\/(var\/lib|run)\/strongkv/g, this.volume)
      .replaceAll('/etc/strongkv', join(this.root, 'etc'));
  }
}
