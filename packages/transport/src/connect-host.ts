import type { CallOptions, Shell } from '@drover/core';
import { parseDocument } from '@drover/core/toolkit';
import { type HostTransport, openTransport } from './open-transport.js';
import type { TransportOptions } from './options.js';
import { SshConnection } from './ssh/ssh-connection.js';
import { loginSchema, type SshLogin } from './ssh/ssh-login.js';
import { SshShell } from './ssh/ssh-shell.js';

/** Options of {@link connectHost}. */
export interface HostOptions extends CallOptions {
  /** Whether commands and the agent run through `sudo`, unless the user is `root`. Default `false`. */
  sudo?: boolean | undefined;
}

/** A Linux host that we are logged in to. */
export interface Host {
  /** A command may take an hour by default and print 64 MiB. The last 2,000 characters of its error output are kept. */
  readonly shell: Shell;
  /**
   * Starts the agent, after uploading it if the host has not cached it. `onEvent` goes on getting warnings, such
   * as of a lost connection, until the transport is closed.
   *
   * @throws `INVALID_INPUT`, `CONNECTION_FAILED`, or `UNTRUSTED_HOST` if something else answers on the HTTPS port.
   */
  openTransport(options?: TransportOptions): Promise<HostTransport>;
  /** Logs out, and closes its transports. Safe to repeat. */
  close(): Promise<void>;
}

/**
 * Logs in to a host over SSH.
 *
 * @throws `INVALID_INPUT`, `CONNECTION_FAILED`, `UNTRUSTED_HOST` or `AUTH_FAILED`.
 */
export async function connectHost(
  login: SshLogin,
  { sudo = false, signal }: HostOptions = {},
): Promise<Host> {
  const checked = parseDocument(loginSchema, login, 'SSH login');
  const shell = new SshShell(checked, await SshConnection.open(checked, signal), sudo);
  const transports = new Set<HostTransport>();
  return {
    shell: { run: (command, options) => shell.run(command, options) },
    async openTransport(options = {}) {
      const transport = await openTransport(shell, options);
      transports.add(transport);
      return { ...transport, close: () => transport.close().finally(() => transports.delete(transport)) };
    },
    async close() {
      await Promise.all([...transports].map((transport) => transport.close()));
      await shell.close();
    },
  };
}
