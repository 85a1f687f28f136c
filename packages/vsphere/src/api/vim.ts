import { type CallOptions, DroverError } from '@drover/core';
import {
  collect,
  HttpClient,
  type HttpReply,
  type HttpSettings,
  hasStatus,
  httpSettingsOf,
  pollIntervalMs,
  refusal,
  summaryOf,
  type Wait,
  waitAtMost,
} from '@drover/core/http';
import { blankSecrets, type Renewable, type RetryOptions, renewable, retry } from '@drover/core/toolkit';
import { element, type XmlElement, type XmlLines } from '@drover/core/xml';
import type { Connection } from '../connection.js';
import { envelopeOf, isFault, type Ref, readEnvelope, readRef, throwFault } from './soap.js';

type Manager = 'rootFolder' | 'propertyCollector' | 'viewManager' | 'searchIndex' | 'authorizationManager';

/** One login. */
export interface Session {
  cookie: string;
  /** What `HasPrivilegeOnEntity` knows it by. */
  key: string;
  version: string;
  /** The SHA-1 of the certificate that we verified, for VDDK. */
  thumbprint: string | undefined;
  content: XmlElement;
}

export interface MethodOptions extends CallOptions {
  /** Whether a repeat could have its effect twice. Such a call is not cut short either, lest it land after the cleanup. */
  once?: boolean;
}

type Parameters = (XmlLines | false)[];

const logoutTimeoutMs = 10_000;

/** One vCenter or ESXi. It logs in when first needed, and again whenever its session has ended. */
export class Vim {
  readonly httpSettings: HttpSettings;
  private readonly http: HttpClient;
  private readonly sessions: Renewable<Session>;
  private latest: Session | undefined;

  constructor(readonly connection: Connection) {
    this.httpSettings = {
      ...httpSettingsOf(connection),
      secrets: () => this.secrets(),
      thumbprint: connection.thumbprint,
      trustFix: 'Give its CA as cacert or that SHA-256 as thumbprint, or set allow_untrusted.',
    };
    this.http = new HttpClient(this.httpSettings);
    this.sessions = renewable(async () => ({
      value: await this.logIn(),
      lifetimeMs: Number.POSITIVE_INFINITY,
    }));
  }

  secrets(): string[] {
    return [this.connection.password, /="?([^"]+)/.exec(this.latest?.cookie ?? '')?.[1] ?? []].flat();
  }

  session(options: CallOptions = {}): Promise<Session> {
    return this.retrying(() => this.sessions.get(options), options);
  }

  /** Runs `work` with a session, and once more with a new one if the server no longer knows that. */
  async withSession<T>(work: (session: Session) => Promise<T>, options: CallOptions): Promise<T> {
    const session = await this.sessions.get(options);
    try {
      return await work(session);
    } catch (error) {
      if (!isFault(error, 'NotAuthenticated') && !hasStatus(error, 401)) throw error;
      this.sessions.invalidate(session);
      return work(await this.sessions.get(options));
    }
  }

  /** Calls a method, and resolves to what it returned: none, one or several values. */
  async call(
    method: string,
    target: Ref | Manager,
    parameters: Parameters | ((session: Session) => Parameters) = [],
    { once, signal }: MethodOptions = {},
  ): Promise<XmlElement[]> {
    await this.session({ signal });
    const send = async (session: Session): Promise<XmlElement[]> => {
      const ref = typeof target === 'string' ? managerOf(session, target) : target;
      const given = Array.isArray(parameters) ? parameters : parameters(session);
      return (await this.send(session, method, ref, given, once ? undefined : signal)).values;
    };
    const mayRepeat = (error: DroverError): boolean => !once || isFault(error) || hasStatus(error, 429, 503);
    return this.retrying(() => this.withSession(send, { signal }), { signal, mayRepeat });
  }

  retrying<T>(work: () => Promise<T>, options: Pick<RetryOptions, 'signal' | 'mayRepeat'>): Promise<T> {
    const { signal, mayRepeat } = options;
    return retry(work, { attempts: 4, delayMs: pollIntervalMs(this.connection), signal, mayRepeat });
  }

  until<T>(look: () => Promise<T | undefined | false>, wait: Wait): Promise<T> {
    return waitAtMost(this.connection, 'vSphere', look, wait);
  }

  /** vCenter allows only so many sessions, and keeps an abandoned one for half an hour. */
  async close(): Promise<void> {
    const session = this.latest;
    this.latest = undefined;
    if (session) {
      this.sessions.invalidate(session);
      const signal = AbortSignal.timeout(logoutTimeoutMs);
      await this.send(session, 'Logout', managerOf(session, 'sessionManager'), [], signal).catch(
        () => undefined,
      );
    }
    this.http.close();
  }

  /** A server hides the devices that are newer than the version that a client asks for. */
  private async newestVersion(): Promise<string> {
    const url = new URL(`${this.connection.url}/vimServiceVersions.xml`);
    const reply = await this.http.send({ url });
    const text = String(await collect(reply, 2 ** 20));
    const version = /<name>urn:vim25<\/name>.*?<version>(\d+(?:\.\d+)+)<\/version>/s.exec(text)?.[1];
    if (version) return version;
    if (reply.status >= 300 && reply.status !== 404)
      throw refusal(`GET ${url}`, reply.status, summaryOf(text));
    throw new DroverError('INVALID_INPUT', `${this.connection.url} is no vCenter or ESXi. Correct the URL.`);
  }

  private async logIn(): Promise<Session> {
    const { url, username, password } = this.connection;
    const version = await this.newestVersion();
    const instance = { type: 'ServiceInstance', id: 'ServiceInstance' };
    const [content] = (await this.send({ version }, 'RetrieveServiceContent', instance, [])).values;
    if (!content) throw new DroverError('PLATFORM_FAILED', `${url} does not describe itself. Check the URL.`);
    const { reply, values } = await this.send(
      { version },
      'Login',
      managerOf({ content }, 'sessionManager'),
      [element('userName', {}, username), element('password', {}, password), element('locale', {}, 'en_US')],
    );
    const cookie = reply.headers['set-cookie']?.find((each) => each.startsWith('vmware_soap_session='));
    if (!cookie)
      throw new DroverError('PLATFORM_FAILED', `${url} set no session cookie. Check that no proxy drops it.`);
    this.latest = {
      cookie: cookie.split(';')[0] ?? '',
      key: values[0]?.text('key') ?? '',
      thumbprint: reply.certificate?.fingerprint,
      version,
      content,
    };
    return this.latest;
  }

  private async send(
    { version, cookie }: { version: string; cookie?: string },
    method: string,
    target: Ref,
    parameters: Parameters,
    signal?: AbortSignal,
  ): Promise<{ reply: HttpReply; values: XmlElement[] }> {
    const { url } = this.connection;
    const reply = await this.http.send({
      method: 'POST',
      url: new URL(url),
      headers: {
        'content-type': 'text/xml; charset=utf-8',
        soapaction: `"urn:vim25/${version}"`,
        ...(cookie && { cookie }),
      },
      body: envelopeOf(method, target, parameters),
      signal,
    });
    const body = await collect(reply);
    const response = readEnvelope(body);
    const action = `${method} at ${url}`;
    if (response && response.name !== 'fault') {
      throwFault(action, response);
      return { reply, values: response.all('returnval') };
    }
    // A proxy may quote the request under a status of 200 too.
    const text = blankSecrets(String(body), this.secrets(), { sparesWords: true });
    const fault = response && readEnvelope(Buffer.from(text));
    if (fault) throwFault(action, fault);
    throw refusal(action, reply.status, summaryOf(text) || 'its reply is no SOAP');
  }
}

export function managerOf({ content }: Pick<Session, 'content'>, name: Manager | 'sessionManager'): Ref {
  const ref = readRef(content.first(name));
  if (ref) return ref;
  throw new DroverError('UNSUPPORTED', `The server has no ${name}. Connect to a vCenter or an ESXi host.`);
}
