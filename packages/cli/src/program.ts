import { createRequire } from 'node:module';
import { Command, Option } from 'commander';
import {
  bytesPerSecond,
  collect,
  collectPair,
  type Flags,
  type Invocation,
  type Outcome,
  positiveInteger,
} from './flags.js';

export type Action = (invocation: Invocation) => Promise<Outcome>;

const options = {
  vm: () =>
    new Option('--vm <name>', 'a machine, by name or id; repeat it for several (default: all)').argParser(
      collect,
    ),
  state: () =>
    new Option('--state <dir>', 'where state lives (default: .drover/state in a target folder, else here)'),
  format: () =>
    new Option('--format <format>', 'the format of an image whose name does not say it').choices([
      'raw',
      'vmdk',
      'qcow2',
      'vhd',
      'vhdx',
      'vdi',
    ]),
  sourceOption: () =>
    new Option('--source-option <key=value>', 'an option of the source; see "drover schema"').argParser(
      collectPair,
    ),
  targetOption: () =>
    new Option('--target-option <key=value>', 'an option of the target, such as set_dhcp=true').argParser(
      collectPair,
    ),
  bandwidth: () =>
    new Option('--bandwidth <rate>', 'limit the transfer, in bytes per second, such as 20M').argParser(
      bytesPerSecond,
    ),
  parallelDisks: () =>
    new Option('--parallel-disks <count>', 'disks to work on at once (default: 4)').argParser(
      positiveInteger,
    ),
  keep: () =>
    new Option('--keep-restore-points <count>', 'restore points to keep (default: 2)').argParser(
      positiveInteger,
    ),
  name: () => new Option('--name <name>', "the new machine's name (default: the source's)"),
  noMorph: () => new Option('--no-morph', 'copy the guest as it is, without adapting it'),
  start: () => new Option('--start', 'power the machine on (the default, except for a folder)'),
  noStart: () => new Option('--no-start', 'leave the machine off'),
  restorePoint: () =>
    new Option('--restore-point <id>', 'the restore point to deploy (default: the newest)').argParser(
      positiveInteger,
    ),
  ledger: () =>
    new Option('--state <dir>', 'remember what TO holds here, so that later copies send only changes'),
  toFormat: () =>
    new Option('--to-format <format>', 'the format of TO (default: raw)').choices(['raw', 'qcow2', 'vhd']),
};
type OptionName = keyof typeof options;

const source: OptionName[] = ['vm', 'format', 'sourceOption'];
const endpoints: OptionName[] = [...source, 'targetOption', 'state'];
const transfer: OptionName[] = ['bandwidth', 'parallelDisks'];
const machine: OptionName[] = ['name', 'noMorph', 'start', 'noStart'];

const replicaVerbs = [
  ['migrate', 'copy machines, adapt them and create them', [...transfer, ...machine]],
  ['check', 'report every problem, and create nothing', machine],
  ['sync', 'bring replicas up to date, and save a restore point', [...transfer, 'keep']],
  ['verify', 'compare replicas with their source, by content', transfer],
  [
    'deploy',
    'create machines from restore points, without the source',
    [...machine, 'restorePoint', 'parallelDisks'],
  ],
  ['cutover', 'shut the source down, sync and deploy', [...transfer, 'keep', ...machine]],
  ['remove', 'delete replicas; the source and deployed machines stay', []],
  ['cleanup', 'delete what a killed run left behind', []],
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
  ): void => {
    const command = program.command(usage).description(description);
    for (const name of names) command.addOption(options[name]());
    command.action(() => choose((invocation) => run(command.args, invocation), command.optsWithGlobals()));
  };

  add('inspect <source>', 'list the machines of a source', source, async ([from = ''], invocation) =>
    (await import('./commands/inspect.js')).inspect(from, invocation),
  );
  add(
    'copy <from> <to>',
    'copy one disk',
    ['ledger', 'format', 'toFormat', 'bandwidth'],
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
    'status [source] [target]',
    'show replicas, restore points and deployments',
    endpoints,
    async ([from, to], invocation) => (await import('./commands/status.js')).status(from, to, invocation),
  );
  add(
    'schema <provider>',
    "print the JSON Schemas of a provider's connection and options",
    [],
    async ([provider = '']) => (await import('./commands/schema.js')).schema(provider),
  );
  return program;
}
