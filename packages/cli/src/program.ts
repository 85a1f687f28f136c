import { createRequire } from 'node:module';
import { Command } from 'commander';
import type { Flags, Invocation, Outcome } from './flags.js';
import { type OptionName, options } from './options.js';

export type Action = (invocation: Invocation) => Promise<Outcome>;

const source: OptionName[] = ['vm', 'format', 'sourceOption'];
const endpoints: OptionName[] = [...source, 'targetOption', 'state'];
const transfer: OptionName[] = ['bandwidth', 'parallelDisks', 'excludeDisk'];
const guest: OptionName[] = ['rootDisk', 'passphraseFile', 'clevis', 'script', 'firstBootScript'];
const machine: OptionName[] = ['name', 'noMorph', ...guest, 'start', 'noStart'];

const repeats: OptionName[] = ['interval', 'untilDelta', 'maxSyncs'];
const ssh: OptionName[] = ['identity', 'knownHosts', 'noVerifyHostKey', 'jump', 'sudo'];
const agent: OptionName[] = ['mechanism', 'httpsPort', 'compression', 'remoteCache', 'remoteNode'];
const queue: OptionName[] = ['redis', 'redisCa', 'noVerifyRedis', 'queue'];

const replicaVerbs = [
  ['migrate', 'copy machines, adapt them and create them', [...transfer, ...machine]],
  ['check', 'report every problem, and leave nothing behind', [...machine, 'excludeDisk', 'inspectGuest']],
  ['sync', 'bring replicas up to date, and save a restore point', [...transfer, 'keep', ...repeats]],
  ['verify', 'compare replicas with their source, by content', transfer],
  [
    'deploy',
    'create machines from restore points, without the source',
    [...machine, 'restorePoint', 'parallelDisks'],
  ],
  [
    'cutover',
    'shut the source down, sync and deploy',
    [...transfer, 'keep', ...machine, ...repeats, 'at', 'yes'],
  ],
  ['remove', 'delete replicas; the source and deployed machines stay', ['yes']],
  ['cleanup', 'delete what a killed run left behind', []],
] as const satisfies [string, string, OptionName[]][];

const planVerbs = [
  ['check', 'report every problem, the names that will be made and the data to move', []],
  ['run', 'migrate what has not been, or keep standing replicas in sync', ['yes']],
  ['status', 'show how each machine has fared', []],
  ['cutover', 'have a warm plan cut over all its machines, or some', ['planVm', 'cutoverAt', 'yes']],
  ['cancel', 'cancel machines for one run', ['planVm']],
  ['logs', "print what machines' hooks wrote", ['planVm']],
  ['cleanup', 'after a kill, power sources on or start their new machines, and go no further', []],
  ['remove', "delete the plan's replicas and state; sources and new machines stay", ['yes']],
] as const satisfies [string, string, OptionName[]][];

const helpFooter = `
A SOURCE is an OVA, OVF, VMX or disk image, a folder of them, or an endpoint file.
A TARGET is a folder or an endpoint file: YAML or JSON with provider, connection and options.
Exit status: 0 done, 1 failed, 2 wrong usage or input.`;

/** Describes the command line. A command's code, and so any provider, is loaded only when it runs. */
export function createProgram(choose: (action: Action, flags: Flags) => void): Command {
  const { version } = createRequire(import.meta.url)('../package.json');
  const program = new Command('drover')
    .description('Migrate and replicate virtual machines.')
    .version(version)
    .option('--json', 'print one JSON value; progress goes to standard error')
    .configureHelp({ showGlobalOptions: true })
    .addHelpText('after', helpFooter)
    .exitOverride();
  const add = (
    usage: string,
    description: string,
    names: readonly OptionName[],
    run: (args: string[], invocation: Invocation) => Promise<Outcome>,
    parent: Command = program,
  ): void => {
    const command = parent.command(usage).description(description);
    for (const name of names) command.addOption(options[name]());
    command.action(() => choose((invocation) => run(command.args, invocation), command.optsWithGlobals()));
  };

  add(
    'inspect <source>',
    'list the machines of a source',
    [...source, 'query', 'output'],
    async ([from = ''], invocation) => (await import('./commands/inspect.js')).inspect(from, invocation),
  );
  add(
    'copy <from> <to>',
    'copy one disk; either side is a path, nbd://… or ssh://user@host:port/path',
    ['ledger', 'format', 'toFormat', 'bandwidth', ...ssh, ...agent],
    async ([from = '', to = ''], invocation) =>
      (await import('./commands/copy.js')).copy(from, to, invocation),
  );
  for (const [verb, description, names] of replicaVerbs) {
    add(
      `${verb} <source> <target>`,
      description,
      [...endpoints, ...names],
      async ([from = '', to = ''], invocation) =>
        (await import('./commands/verbs.js')).runVerb(verb, from, to, invocation),
    );
  }
  add(
    'live <source> [target]',
    'move a running machine to another host, or to the target',
    ['vm', 'sourceOption', 'targetOption', 'state', 'hostSelector', 'onlyCheck', 'cancel'],
    async ([from = '', to], invocation) => (await import('./commands/live.js')).live(from, to, invocation),
  );
  add(
    'status [source] [target]',
    'show replicas, restore points and deployments',
    endpoints,
    async ([from, to], invocation) => (await import('./commands/status.js')).status(from, to, invocation),
  );
  add(
    'choices <role> <endpoint>',
    'list the networks, storage, sizes and images of a "source" or a "target"',
    ['format', 'sourceOption', 'targetOption'],
    async ([role = '', endpoint = ''], invocation) =>
      (await import('./commands/choices.js')).choices(role, endpoint, invocation),
  );
  add(
    'schema <provider>',
    "print the JSON Schemas of a provider's connection and options",
    [],
    async ([provider = '']) => (await import('./commands/schema.js')).schema(provider),
  );
  add(
    'worker <folder>',
    "run jobs from a queue, with the folder's endpoints/, plans/ and guests/",
    [...queue, 'sharedState', 'concurrency', 'limit', 'lease', 'grace', 'reportAges'],
    async ([folder = ''], invocation) => (await import('./commands/worker.js')).worker(folder, invocation),
  );
  add(
    'move-state <from> <to>',
    'move state between a folder and postgres://…, with no recopy',
    ['id'],
    async ([from = '', to = ''], invocation) =>
      (await import('./commands/move-state.js')).move(from, to, invocation),
  );
  const plan = program.command('plan').description("move many machines, from Drover's or Forklift's files");
  for (const [verb, description, names] of planVerbs) {
    add(
      `${verb} <files...>`,
      description,
      ['plan', 'source', 'target', 'defaults', 'planState', ...names],
      async (files, invocation) => (await import('./commands/plan.js')).runPlanVerb(verb, files, invocation),
      plan,
    );
  }
  return program;
}
