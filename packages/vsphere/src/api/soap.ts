import { DroverError, type ErrorCode } from '@drover/core';
import { summaryOf } from '@drover/core/http';
import { element, parseXml, type XmlElement, type XmlLines, type XmlTag } from '@drover/core/xml';

/** A managed object reference, or moRef. */
export type Ref = { type: string; id: string };

export const writeRef = (name: string, { type, id }: Ref): XmlLines => element(name, { type }, id);

export function readRef(value: XmlElement | undefined): Ref | undefined {
  const type = value?.attribute('type');
  return value && type ? { type, id: value.content.trim() } : undefined;
}

/** A value's `xsi:type`. */
export const typeOf = (value: XmlElement | undefined): string => value?.attribute('xsi-type') ?? '';

export const isTrue = (text: string | undefined): boolean => /^(true|1)$/i.test(text ?? '');

export function envelopeOf(method: string, target: Ref, parameters: (XmlLines | false)[]): string {
  const namespaces = {
    'xmlns:soapenv': 'http://schemas.xmlsoap.org/soap/envelope/',
    'xmlns:xsi': 'http://www.w3.org/2001/XMLSchema-instance',
  };
  const call = element(method, { xmlns: 'urn:vim25' }, [writeRef('_this', target), ...parameters]);
  const envelope = element('soapenv:Envelope', namespaces, [element('soapenv:Body', {}, [call])]);
  return `<?xml version="1.0" encoding="UTF-8"?>\n${envelope.join('\n')}`;
}

/** A reference has both `type` and `xsi:type`, under whatever prefix the server likes. */
function tellTypesApart(tag: XmlTag): XmlTag {
  for (const name in tag.attributes) {
    if (!name.endsWith(':type')) continue;
    tag.attributes['xsi-type'] = tag.attributes[name] ?? '';
    delete tag.attributes[name];
  }
  return tag;
}

/** The response or fault in a reply, or `undefined` if it is no SOAP. */
export function readEnvelope(body: Buffer): XmlElement | undefined {
  if (!body.toString('latin1', 0, 1024).includes('Envelope')) return undefined;
  return parseXml(body, "vSphere's reply", { adjust: tellTypesApart, maxElements: 2_000_000 }).first('Body')
    ?.children[0];
}

const passing = /^(TaskInProgress|ConcurrentAccess|Host(Communication|NotConnected|NotReachable)|Timedout)$/;
const meanings: Record<string, [ErrorCode, string]> = {
  InvalidLogin: ['AUTH_FAILED', 'Check username and password; a vCenter user is like name@vsphere.local.'],
  NotAuthenticated: ['AUTH_FAILED', 'Check that nothing ends its sessions.'],
  NoPermission: ['PERMISSION_DENIED', 'Grant the account'],
  ManagedObjectNotFound: ['NOT_FOUND', ''],
  NoDiskSpace: ['NO_SPACE', 'Free some space on the datastore.'],
  RestrictedVersion: ['UNSUPPORTED', "The host's licence allows no changes. Shut the machine down yourself."],
};

/** What a method or a task failed with. */
export class Fault extends DroverError {
  /** Such as `InvalidLogin`. */
  readonly type: string;

  constructor(action: string, detail: XmlElement | undefined, reason: string | undefined) {
    const type = typeOf(detail);
    const [code, fix] = meanings[type] ?? ['PLATFORM_FAILED', ''];
    const privilege = type === 'NoPermission' && `${detail?.text('privilegeId') ?? 'the privilege'}.`;
    const reasons = [
      reason ?? type,
      ...(detail?.all('faultMessage') ?? []).map((each) => each.text('message')),
    ];
    const summary = [...new Set(reasons.map((each) => summaryOf(each ?? '')))].filter(Boolean).join('. ');
    super(code, [`${action} failed: ${summary}.`, fix, privilege].filter(Boolean).join(' '), {
      retryable: passing.test(type),
    });
    this.type = type;
  }
}

/** The fault in a task's `error`, a lease's, or a property that is missing. */
export const localizedFault = (action: string, error: XmlElement | undefined): Fault =>
  new Fault(action, error?.first('fault'), error?.text('localizedMessage'));

/** Whether `error` is a fault of one of these types, or without them of any. */
export const isFault = (error: unknown, ...types: string[]): error is Fault =>
  error instanceof Fault && (types.length === 0 || types.includes(error.type));

/** Resolves to `undefined` where the call fails with one of these faults. */
export function unlessFault<T>(call: Promise<T>, ...types: [string, ...string[]]): Promise<T | undefined> {
  return call.catch((error: unknown) => (isFault(error, ...types) ? undefined : Promise.reject(error)));
}

/** Throws the fault that a response stands for. A session that has ended shows as properties that are missing. */
export function throwFault(method: string, response: XmlElement): void {
  if (response.name === 'fault')
    throw new Fault(method, response.first('detail')?.children[0], response.text('faultstring'));
  const objects = response.all('returnval').flatMap((each) => [each, ...each.all('objects')]);
  for (const missing of objects.flatMap((each) => each.all('missingSet')))
    if (typeOf(missing.at('fault.fault')) === 'NotAuthenticated')
      throw localizedFault(method, missing.first('fault'));
}
