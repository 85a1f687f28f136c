import {
  type CallContext,
  type CallOptions,
  type ChunkTransport,
  DroverError,
  type Shell,
} from '@drover/core';
import { abortable, type ProcessIdentity } from '@drover/core/toolkit';
import { AgentSession } from './client/agent-session.js';
import { Reconnector } from './client/reconnector.js';
import { RemoteDisk } from './client/remote-disk.js';
import { remoteReader } from './client/remote-reader.js';
import { RemoteWriter } from './client/remote-writer.js';
import { ReplayMemory } from './client/replay-memory.js';
import type { Session, SessionDisk } from './client/session.js';
import { findAgentFiles } from './install/agent-files.js';
import { type Installation, installAgent } from './install/install-agent.js';
import { resolveSettings, type Settings, type TransportOptions } from './options.js';
import { plainSession } from './plain/plain-session.js';
import type { SshShell } from './ssh/ssh-shell.js';
import type { Mode } from './wire/messages.js';

/** The raw files and block devices of a host, named by path or by `serial:` and a serial number. */
export interface HostTransport extends ChunkTransport {
  /**
   * For small commands, such as creating a file, which cost less here than through the host's own shell. Each must
   * be safe to repeat, since it is run again after a lost connection. Input and output are limited to 2 MiB.
   */
  readonly shell: Shell;
}

/** Gives a function that starts a session: each with an agent, or each without if the first finds that none runs. */
function sessionStarter(
  installation: Installation,
  settings: Settings,
): (context: CallContext) => Promise<Session> {
  const { shell } = installation;
  let predecessor: ProcessIdentity | undefined;
  let isPlain = false;
  return async (context) => {
    const { signal, emit } = context;
    const launch = (): Promise<AgentSession | undefined> =>
      AgentSession.start(installation, settings, predecessor, signal);
    if (isPlain) return plainSession(shell, await shell.connection(signal));
    const cached = await launch();
    const obstacle = cached ? undefined : await installAgent(installation, context);
    const session = cached ?? (obstacle === undefined ? await launch() : undefined);
    if (session) {
      predecessor = session.process;
      return session;
    }
    const problem = `The agent does not run on ${shell.login.host}: ${obstacle ?? 'it ended as it started'}.`;
    if (predecessor || obstacle === undefined)
      throw new DroverError('CONNECTION_FAILED', problem, { retryable: true });
    const message = `${problem} Falling back to plain SSH, which is slower and reads holes too. To avoid that, supply a Node for that host.`;
    emit({ type: 'notice', severity: 'warning', message });
    isPlain = true;
    return plainSession(shell, await shell.connection(signal));
  };
}

export async function openTransport(shell: SshShell, options: TransportOptions): Promise<HostTransport> {
  const settings = resolveSettings(options);
  const { signal = new AbortController().signal, onEvent: emit = () => undefined } = options;
  const start = sessionStarter(
    { shell, files: await findAgentFiles(settings.runtimes), cacheFolder: settings.cacheFolder },
    settings,
  );
  const sessions = new Reconnector(await start({ signal, emit }), start, settings.reconnectTimeoutMs, emit);
  const memory = new ReplayMemory(settings.mechanism);
  const open = async (
    name: string,
    mode: Mode,
    { signal }: CallOptions = {},
  ): Promise<[RemoteDisk, SessionDisk]> => {
    signal?.throwIfAborted();
    const disk = new RemoteDisk(sessions, name, mode);
    const opening = disk.use(async (first) => first);
    return [
      disk,
      await abortable(
        opening,
        signal,
        () =>
          void opening.then(
            () => disk.close(),
            () => undefined,
          ),
      ),
    ];
  };
  let closed: Promise<void> | undefined;
  return {
    shell: {
      run: (command, call) =>
        abortable(
          sessions.use((session) => session.shell.run(command, call)),
          call?.signal,
        ),
    },
    openReader: async (name, call) => remoteReader(...(await open(name, 'read', call))),
    async openWriter(name, call) {
      const [disk, { sizeBytes }] = await open(name, 'write', call);
      return new RemoteWriter(disk, sizeBytes, memory);
    },
    close: () => (closed ??= sessions.close()),
  };
}
