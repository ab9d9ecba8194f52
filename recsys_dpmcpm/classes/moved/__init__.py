"""The old places of classes that released pickles name. Nothing else imports these."""
