import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { DroverError, type Shell } from '@drover/core';
import { abortable, type ProcessIdentity } from '@drover/core/toolkit';
import { launchScript } from '../install/cache-scripts.js';
import type { Installation } from '../install/install-agent.js';
import type { Settings } from '../options.js';
import type { RemoteProcess } from '../ssh/remote-process.js';
import { SshConnection } from '../ssh/ssh-connection.js';
import { ChunkCodec } from '../wire/chunks.js';
import { Lane } from '../wire/lane.js';
import type { Mode } from '../wire/messages.js';
import { secretsOf } from '../wire/secrets.js';
import { openAgentDisk } from './agent-disk.js';
import { CompressionAdvisor, type Ticket } from './compression-advisor.js';
import { openHttpsLane, openSshLane } from './data-lanes.js';
import { type ClientLane, Exchange } from './exchange.js';
import type { Meter, Session, SessionDisk } from './session.js';

/** SSH lets a channel have 2 MiB in flight, and a long link needs more than that of each connection. */
const channelsPerConnection = 3;
/** Further connections are worth their logins only once this much waits for one. */
const bytesBeforeWidening = 3 * 1024 * 1024;
const exitTimeoutMs = 30_000;

/** One agent, from its start to the loss of any of its connections. */
export class AgentSession implements Session {
  process: ProcessIdentity | undefined;
  readonly exchange: Exchange;
  readonly peer: string;
  private readonly secret = randomBytes(32).toString('base64');
  private readonly secrets = secretsOf(this.secret);
  readonly codec: ChunkCodec = new ChunkCodec(this.secrets.chunkKey);
  private readonly advisor = new CompressionAdvisor();
  private readonly control: ClientLane;
  private readonly extraConnections: SshConnection[] = [];
  private readonly ended = new AbortController();
  private port = 0;
  private bytesInFlight = 0;
  private isWide = false;

  private constructor(
    private readonly host: Installation['shell'],
    private readonly settings: Settings,
    private readonly connection: SshConnection,
    private readonly child: RemoteProcess,
  ) {
    this.peer = connection.name;
    this.control = new Lane(child.channel, child.output, this.peer);
    this.exchange = new Exchange(this.control, this.peer);
    setMaxListeners(0, this.ended.signal);
  }

  /** Resolves to `undefined` if the host's cache has no agent that starts. */
  static async start(
    { shell, files, cacheFolder }: Installation,
    settings: Settings,
    predecessor: ProcessIdentity | undefined,
    signal: AbortSignal,
  ): Promise<AgentSession | undefined> {
    const connection = await shell.connection(signal);
    const child = await shell.start(['sh', '-c', launchScript, 'sh', cacheFolder, files.fingerprint], signal);
    const answer = await abortable(child.output.read(1), signal, () => child.kill());
    if (answer.toString() !== '+') return void child.kill();
    const session = new AgentSession(shell, settings, connection, child);
    try {
      await abortable(session.introduce(predecessor), signal);
      return session;
    } catch (error) {
      const hasQuit = session.exchange.failure !== undefined && session.process === undefined;
      if (hasQuit && (await session.exit()) !== undefined) return undefined;
      session.abandon();
      throw error;
    }
  }

  readonly shell: Shell = {
    run: async (command, { stdin = '', timeoutMs = 10 * 60_000, signal } = {}) => {
      const call = this.exchange.call('run', { command, timeoutMs }, { payload: [Buffer.from(stdin)] });
      const { output, payload } = await abortable(call, signal);
      return { exitCode: output.exitCode, stdout: payload, stderr: Buffer.from(output.stderr) };
    },
  };

  open(disk: string, mode: Mode, meter: Meter): Promise<SessionDisk> {
    return openAgentDisk(this, disk, mode, meter);
  }

  beginChunk(length: number): Ticket {
    this.bytesInFlight += length;
    if (this.bytesInFlight > bytesBeforeWidening && !this.isWide) this.widen();
    const { compression } = this.settings;
    const advice = compression === 'auto' ? this.advisor.begin() : undefined;
    return {
      compress: advice?.compress ?? compression === 'always',
      finish: (delivery) => {
        this.bytesInFlight -= length;
        advice?.finish(delivery);
      },
    };
  }

  async close(): Promise<void> {
    if (this.exchange.failure || (await this.exit()) === undefined) this.abandon();
  }

  abandon(): void {
    this.endLanes();
    this.control.close();
    this.connection.close();
  }

  private async introduce(predecessor: ProcessIdentity | undefined): Promise<void> {
    const { silenceTimeoutMs, mechanism } = this.settings;
    const httpsPort = mechanism === 'https' ? this.settings.httpsPort : undefined;
    const { output } = await this.exchange.call('start', {
      secret: this.secret,
      silenceTimeoutMs,
      httpsPort,
      predecessor,
    });
    this.control.watch(silenceTimeoutMs);
    [this.process, this.port] = [output.process, output.port];
    if (mechanism === 'https') await this.addHttpsLane();
  }

  /** Ends the agent by ending its input, and gives its exit status if that arrives. */
  private async exit(): Promise<number | undefined> {
    this.endLanes();
    this.child.channel.eof();
    const exitCode = await abortable(this.child.exitCode, AbortSignal.timeout(exitTimeoutMs)).catch(
      () => undefined,
    );
    this.control.close();
    return exitCode;
  }

  private endLanes(): void {
    this.ended.abort(
      this.exchange.fail(
        new DroverError('CONNECTION_FAILED', `The connection to ${this.peer} was closed.`, {
          retryable: true,
        }),
      ),
    );
    for (const connection of this.extraConnections) connection.close();
  }

  /** A lane that cannot be opened, as where sshd forbids forwarding, costs only speed. */
  private widen(): void {
    const { mechanism, connections = mechanism === 'ssh' ? 4 : 8 } = this.settings;
    this.isWide = true;
    if (mechanism === 'ssh') this.exchange.expectLane(this.addSshLanes(true));
    for (let count = 1; count < connections; count++)
      (mechanism === 'https' ? this.addHttpsLane() : this.addSshLanes(false)).catch(() => undefined);
  }

  private async addHttpsLane(): Promise<void> {
    const port = this.settings.publicHttpsPort ?? this.port;
    this.add(await openHttpsLane(this.host.login, port, this.secrets, this.ended.signal));
  }

  private async addSshLanes(isFirst: boolean): Promise<void> {
    const connection = isFirst
      ? this.connection
      : await SshConnection.open(this.host.login, this.ended.signal);
    if (!isFirst) this.extraConnections.push(connection);
    if (!isFirst && this.ended.signal.aborted) connection.close();
    const lanes = Array.from({ length: channelsPerConnection }, async () =>
      this.add(await openSshLane(connection, this.port, this.secrets)),
    );
    await Promise.all(lanes);
  }

  private add(lane: ClientLane): void {
    lane.watch(this.settings.silenceTimeoutMs);
    this.exchange.addLane(lane);
  }
}
