import { DroverError, isDroverError, type RunOptions, type RunResult, type Shell } from '@drover/core';
import { abortable } from '@drover/core/toolkit';
import { type Elevation, RemoteProcess } from './remote-process.js';
import { SshConnection } from './ssh-connection.js';
import type { SshLogin } from './ssh-login.js';

const defaultTimeoutMs = 60 * 60_000;
const maxOutputBytes = 64 * 1024 * 1024;

async function collect(child: RemoteProcess, program: string): Promise<RunResult> {
  const chunks: Buffer[] = [];
  let total = 0;
  for (let chunk = await child.output.readSome(); chunk; chunk = await child.output.readSome()) {
    total += chunk.length;
    if (total > maxOutputBytes)
      throw new DroverError('PLATFORM_FAILED', `${program} printed over 64 MiB. Have it print less.`);
    chunks.push(chunk);
  }
  return {
    exitCode: await child.exitCode,
    stdout: Buffer.concat(chunks),
    stderr: Buffer.from(child.complaint),
  };
}

/** Runs programs on a host. It logs in again if its connection was lost, but never repeats a command. */
export class SshShell implements Shell {
  private current: Promise<SshConnection>;
  private elevation: Elevation;
  private readonly closed = new AbortController();

  constructor(
    readonly login: SshLogin,
    first: SshConnection,
    sudo: boolean,
  ) {
    this.current = Promise.resolve(first);
    this.elevation = sudo && login.username !== 'root' ? 'sudo' : 'none';
  }

  async connection(signal?: AbortSignal): Promise<SshConnection> {
    const { current } = this;
    const open = await abortable(
      current.catch(() => undefined),
      signal,
    );
    this.closed.signal.throwIfAborted();
    if (open?.isOpen) return open;
    if (this.current === current) this.current = SshConnection.open(this.login, this.closed.signal);
    return abortable(this.current, signal);
  }

  async start(command: readonly string[], signal?: AbortSignal): Promise<RemoteProcess> {
    const connection = await this.connection(signal);
    const { elevation, login } = this;
    try {
      return await RemoteProcess.start(connection, command, elevation, signal);
    } catch (error) {
      // Only now is it sure that sudo will read the password, and not pass it on to the command.
      if (elevation !== 'sudo' || login.password === undefined || !isDroverError(error, 'AUTH_FAILED'))
        throw error;
      this.elevation = { password: login.password };
      return RemoteProcess.start(connection, command, this.elevation, signal);
    }
  }

  async run(command: readonly string[], options: RunOptions = {}): Promise<RunResult> {
    const { stdin = '', timeoutMs = defaultTimeoutMs } = options;
    const [program = ''] = command;
    const deadline = new AbortController();
    const late = `${program} did not finish on ${this.login.host} in ${timeoutMs} ms.`;
    const timer = setTimeout(() => deadline.abort(new DroverError('TIMEOUT', late)), timeoutMs);
    const signal = options.signal ? AbortSignal.any([options.signal, deadline.signal]) : deadline.signal;
    let child: RemoteProcess | undefined;
    try {
      child = await this.start(command, signal);
      // Not `end`, after which ssh2 sends no signal.
      const { channel } = child;
      channel.write(stdin, () => channel.eof());
      return await abortable(collect(child, program), signal);
    } finally {
      clearTimeout(timer);
      child?.kill();
    }
  }

  async close(): Promise<void> {
    this.closed.abort(
      new DroverError('INVALID_INPUT', `The connection to ${this.login.host} was closed. Connect again.`),
    );
    (await this.current.catch(() => undefined))?.close();
  }
}
