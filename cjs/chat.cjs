module.exports = require("../dist/chat.js");
