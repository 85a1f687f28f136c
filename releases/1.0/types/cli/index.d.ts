/** Runs the `drover` command, and resolves to its exit status. */
declare function main(args: string[]): Promise<number>;

export { main };
