import { timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import { connect as connectTls } from 'node:tls';
import { DroverError } from '@drover/core';
import { abortable, ByteReader, systemErrorCode } from '@drover/core/toolkit';
import { connectionFailed, dial, type SshConnection } from '../ssh/ssh-connection.js';
import { hostName, type SshLogin } from '../ssh/ssh-login.js';
import { Lane } from '../wire/lane.js';
import { protocolName, type Secrets, tlsSettings, tokenBytes } from '../wire/secrets.js';
import type { ClientLane } from './exchange.js';

const httpsTimeoutMs = 30_000;
const maxResponseBytes = 4096;

function impostor(host: string, port: number, cause?: unknown): DroverError {
  const message = `What answers on port ${port} of ${host} is not our agent. Check what that port leads to, or use SSH.`;
  return new DroverError('UNTRUSTED_HOST', message, { cause });
}

/** A lane through SSH to the agent's loopback port. */
export async function openSshLane(
  connection: SshConnection,
  port: number,
  secrets: Secrets,
): Promise<ClientLane> {
  const channel = await connection.forward('127.0.0.1', port);
  const reader = new ByteReader(channel, connection.name);
  channel.write(secrets.clientToken);
  if (timingSafeEqual(await reader.read(tokenBytes), secrets.agentToken))
    return new Lane(channel, reader, connection.name);
  channel.close();
  throw impostor(connection.name, port);
}

async function upgrade(socket: Duplex, login: SshLogin, port: number): Promise<ClientLane> {
  const peer = hostName(login);
  const reader = new ByteReader(socket, peer);
  await once(socket, 'secureConnect').catch((error: unknown) => {
    const isCut = ['ECONNRESET', 'EPIPE', 'ABORT_ERR'].includes(systemErrorCode(error) ?? '');
    throw isCut
      ? connectionFailed(`Port ${port} of ${login.host} hung up. Check what that port leads to.`, error)
      : impostor(login.host, port, error);
  });
  socket.write(`GET / HTTP/1.1\r\nHost: agent\r\nConnection: Upgrade\r\nUpgrade: ${protocolName}\r\n\r\n`);
  let response = '';
  while (!response.endsWith('\r\n\r\n') && response.length < maxResponseBytes)
    response += await reader.read(1);
  if (response.startsWith('HTTP/1.1 101 ')) return new Lane(socket, reader, peer);
  throw impostor(login.host, port);
}

/** A lane over HTTPS. No certificate is trusted, so only a server that has the session's key gets through. */
export async function openHttpsLane(
  login: SshLogin,
  port: number,
  secrets: Secrets,
  signal: AbortSignal,
): Promise<ClientLane> {
  const deadline = new AbortController();
  const silent = `Port ${port} of ${login.host} did not answer in ${httpsTimeoutMs} ms. Open it in the firewall, or use SSH.`;
  const timer = setTimeout(() => deadline.abort(connectionFailed(silent)), httpsTimeoutMs);
  const stop = AbortSignal.any([signal, deadline.signal]);
  let socket: Duplex | undefined;
  try {
    socket = connectTls({
      ...tlsSettings,
      socket: await dial(login.host, port, login.jump, stop),
      pskCallback: () => ({ psk: secrets.tls, identity: protocolName }),
      ca: [],
      rejectUnauthorized: true,
      checkServerIdentity: () => new Error('It showed a certificate.'),
    });
    return await abortable(upgrade(socket, login, port), stop);
  } catch (error) {
    socket?.destroy();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}
