// What the app is compared with: the same two queries and the same card, with one constant token and none of our code.
// It keeps no log, checks no input and sets no time limit. The benchmark fails if its card differs from the app's.
import { App } from "@slack/bolt";

const { env } = process;
const app = new App({
  token: env.SLACK_BOT_TOKEN,
  signingSecret: env.SLACK_SIGNING_SECRET,
  clientOptions: { slackApiUrl: `${env.SLACK_BASE_URL}/api/` },
  convoStore: false,
  ignoreSelf: false,
});
const plain = (text) => ({ type: "plain_text", text, emoji: false });

async function query(kind, company, where) {
  const fields = `Id, Name, Email, Title, ${company}, Phone, Owner.Name`;
  const soql = `SELECT ${fields} FROM ${kind} WHERE ${where} ORDER BY LastModifiedDate DESC LIMIT 6`;
  const url = `${env.SALESFORCE_LOGIN_URL}/services/data/v66.0/query?q=${encodeURIComponent(soql)}`;
  const response = await fetch(url, { headers: { authorization: `Bearer ${env.CONSTANT_TOKEN}` } });
  return (await response.json()).records.flatMap((record) => [
    { type: "header", text: plain(record.Name) },
    {
      type: "section",
      text: { type: "mrkdwn", text: `_${kind} in Salesforce_`, verbatim: true },
      accessory: {
        type: "button",
        text: plain("Open in Salesforce"),
        url: `${env.SALESFORCE_LOGIN_URL}/${record.Id}`,
        action_id: "lookup:open_record",
      },
    },
    {
      type: "section",
      fields: [
        plain(`Title: ${record.Title}`),
        plain(`Company: ${record.Company ?? record.Account.Name}`),
        plain(`E-mail: ${record.Email}`),
        plain(`Phone: ${record.Phone}`),
        plain(`Owner: ${record.Owner.Name}`),
      ],
    },
  ]);
}

app.command("/user", async ({ command, ack, respond }) => {
  await ack();
  const where = `Email = '${command.text}'`;
  const found = await Promise.all([
    query("Contact", "Account.Name", where),
    query("Lead", "Company", `${where} AND IsConverted = false`),
  ]);
  await respond({ response_type: "ephemeral", text: `1 match for ${command.text}`, blocks: found.flat() });
});

await app.start({ port: Number(env.PORT), host: env.HOST });
