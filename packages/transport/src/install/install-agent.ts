import { createReadStream } from 'node:fs';
import { createGzip } from 'node:zlib';
import { type CallContext, DroverError } from '@drover/core';
import { abortable, runScript, toDroverError } from '@drover/core/toolkit';
import type { SshShell } from '../ssh/ssh-shell.js';
import { type AgentFiles, digestOf, machineOf } from './agent-files.js';
import { assembleScript, surveyScript, uploadScript } from './cache-scripts.js';

/** An agent and where it goes. */
export interface Installation {
  shell: SshShell;
  files: AgentFiles;
  /** Empty for the default. */
  cacheFolder: string;
}

async function upload(
  { shell, cacheFolder }: Installation,
  path: string,
  digest: string,
  signal: AbortSignal,
): Promise<void> {
  const child = await shell.start(['sh', '-ec', uploadScript, 'sh', cacheFolder, digest], signal);
  const source = createReadStream(path, { highWaterMark: 1024 * 1024 });
  const gzip = createGzip({ level: 1, chunkSize: 256 * 1024 });
  try {
    const failed = new Promise<never>((_, reject) => source.on('error', reject));
    source.pipe(gzip).pipe(child.channel);
    if ((await abortable(Promise.race([child.exitCode, failed]), signal)) === 0) return;
    throw new DroverError('PLATFORM_FAILED', `Uploading ${path} failed: ${child.complaint.trim()}`);
  } finally {
    for (const stream of [source, gzip]) stream.destroy();
    child.kill();
  }
}

/** Gives the reason if the host cannot take what `work` does. A lost connection is no such reason. */
function obstacleTo(work: Promise<unknown>): Promise<string | undefined> {
  return work.then(
    () => undefined,
    (thrown: unknown) => {
      const error = toDroverError(thrown);
      if (error.code === 'PLATFORM_FAILED' || error.code === 'NO_SPACE') return error.message;
      throw error;
    },
  );
}

async function install(installation: Installation, { signal, emit }: CallContext): Promise<void> {
  const { shell, files, cacheFolder } = installation;
  const digests = new Map<string | undefined, string>();
  for (const path of [files.bundle, files.addon, ...files.runtimes])
    if (path) digests.set(path, await digestOf(path));
  const run = (script: string, action: string, args: string[]): Promise<string> =>
    runScript(shell, script, { action, args: [cacheFolder, ...args], signal });
  const [system, ...known] = (
    await run(surveyScript, 'Preparing its cache folder', [...digests.values()])
  ).split('\n');
  const fits = async (path: string | undefined): Promise<boolean> =>
    path !== undefined &&
    system === `Linux ${await machineOf(path)}` &&
    !known.includes(`unfit ${digests.get(path)}`);
  const provide = async (path: string | undefined): Promise<string> => {
    const digest = digests.get(path);
    if (path && digest && !known.includes(`have ${digest}`)) await upload(installation, path, digest, signal);
    return digest ?? '';
  };
  emit({ type: 'notice', severity: 'info', message: `Installing the agent on ${shell.login.host}.` });
  const parts = [
    files.fingerprint,
    await provide(files.bundle),
    await provide((await fits(files.addon)) ? files.addon : undefined),
  ];
  const obstacles: string[] = [];
  for (const runtime of [...files.runtimes, undefined]) {
    const assemble = async (): Promise<string> =>
      run(assembleScript, `Running ${runtime ?? "the host's Node"} there`, [
        ...parts,
        await provide(runtime),
      ]);
    const obstacle =
      runtime && !(await fits(runtime))
        ? `${runtime} does not run on this ${system}`
        : await obstacleTo(assemble());
    if (obstacle === undefined) return;
    obstacles.push(obstacle);
  }
  throw new DroverError('PLATFORM_FAILED', obstacles.join('; '));
}

/** Uploads what the host's cache lacks. Resolves to the reason if no agent can run there. */
export function installAgent(installation: Installation, context: CallContext): Promise<string | undefined> {
  return obstacleTo(install(installation, context));
}
