from recsys_dpmcpm.classes.finding.answers import AnswerPlacer as AnswerPlacer
